import type { FastifyReply, FastifyRequest } from 'fastify';
import { randomText } from '../keys/generate.js';
import { digestOf, type Sealer } from '../keys/sealer.js';
import type { Store } from '../store/store.js';
import { cookieOptions, hostOnlyName } from '../web/cookies.js';
import type { Site } from '../web/site.js';

export const ATTEMPT_LIFETIME_MINUTES = 15;
const LIFETIME_MS = ATTEMPT_LIFETIME_MINUTES * 60_000;
/** A dead attempt is kept this long, so that its error page can offer the same sign-in again. */
const REMEMBERED_MS = 2 * 3_600_000;
const MAX_BINDING_COOKIES = 16;
const BINDING = /^[\w-]{43}$/;

export type AttemptFailure = 'unknown' | 'other_browser' | 'other_provider' | 'used' | 'expired';

export type Redeemed<Content> =
  { failure?: undefined; content: Content } | { failure: AttemptFailure; content?: Content };

/** Sign-ins that have left for a provider. They live in the store; the browser holds only a random value. */
export class Attempts<Content> {
  readonly #cookiePrefix: string;

  constructor(
    private readonly store: Store,
    private readonly sealer: Sealer,
    private readonly site: Site,
    private readonly now: () => number,
    /** A cross-site POST carries no Lax cookie. */
    private readonly survivePost: boolean,
  ) {
    this.#cookiePrefix = hostOnlyName(site, 'attempts_');
  }

  async open(
    request: FastifyRequest,
    reply: FastifyReply,
    provider: string,
    state: string,
    content: Content,
  ): Promise<void> {
    const stateDigest = digestOf(state);
    await this.store.attempts.add({
      state_digest: stateDigest,
      browser_digest: digestOf(this.#bind(request, reply)),
      provider,
      sealed: await this.sealer.seal(`attempt ${stateDigest}`, content),
      expires_at: this.now() + LIFETIME_MS,
      used_at: null,
      keep_until: this.now() + REMEMBERED_MS,
    });
  }

  /** Succeeds once. A try from another browser or provider leaves the attempt usable for its owner. */
  async redeem(request: FastifyRequest, provider: string, state: string): Promise<Redeemed<Content>> {
    const stateDigest = digestOf(state);
    const row = await this.store.attempts.find(stateDigest);
    const content = row && (await this.sealer.open<Content>(`attempt ${stateDigest}`, row.sealed));
    if (!row || !content) return { failure: 'unknown' };

    if (!this.#bindings(request).some(([, value]) => digestOf(value) === row.browser_digest)) {
      return { failure: 'other_browser', content };
    }
    if (row.provider !== provider) return { failure: 'other_provider', content };
    if (row.used_at === null && this.now() >= row.expires_at) return { failure: 'expired', content };
    return (await this.store.attempts.use(stateDigest, this.now()))
      ? { content }
      : { failure: 'used', content };
  }

  /** The same for all tabs that come back together, none of which has a session yet to tie them. */
  browserMark(request: FastifyRequest): string | undefined {
    return this.#bindings(request)
      .map(([, value]) => digestOf(`browser ${value}`))
      .sort()[0];
  }

  #bindings(request: FastifyRequest): [name: string, value: string][] {
    return Object.entries(request.cookies)
      .filter((cookie): cookie is [string, string] => BINDING.test(cookie[1] ?? ''))
      .filter(([name]) => name.startsWith(this.#cookiePrefix) && /^[\w-]+$/.test(name));
  }

  /**
   * One cookie serves all of a browser's attempts. Its name is random, because tabs that start together
   * each get a new one, and under one name the last would void the others.
   */
  #bind(request: FastifyRequest, reply: FastifyReply): string {
    const bindings = this.#bindings(request);
    const [name, value] = bindings[0] ?? [this.#cookiePrefix + randomText(6), randomText()];
    const options = cookieOptions(
      this.site,
      this.survivePost && this.site.secure ? { sameSite: 'none' } : {},
    );
    reply.setCookie(name, value, { ...options, maxAge: REMEMBERED_MS / 1000 });
    for (const [surplus] of bindings.slice(MAX_BINDING_COOKIES)) reply.clearCookie(surplus, options);
    return value;
  }
}
