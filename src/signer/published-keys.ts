import { createPrivateKey } from 'node:crypto';
import type { SigningMethod } from '../config/schema/jwt.js';
import type { SignerSection } from '../config/schema/signer.js';
import { generatePrivateKey, toPem } from '../keys/generate.js';
import { type SigningKey, toSigningKey } from '../keys/key-ring.js';
import { askRegistry, type KeyStatus, keyUrl } from '../keys/registry-client.js';
import type { Core } from '../sessions/core.js';
import { toSeconds } from '../tokens/claims.js';
import { signAsService } from '../tokens/service-tokens.js';
import { type Fetch, limitedFetch } from '../web/outgoing.js';

const DEFAULT_ROTATION_SECONDS = 12 * 3600;
/** How long the registry is asked to go on serving a replaced key, for requests and replicas that still use it. */
const GRACE_SECONDS = 60;
const CHECK_MS = 60_000;
const REGISTRY_TIMEOUT_SECONDS = 5;
const REQUEST_TERMS = { lifetime: 300, max_skew: 60 };

interface HeldKey {
  pem: string;
  method: SigningMethod;
  madeAt: number;
}

/** `next` is stored before the registry hears of it, so that no answer which gets lost can leave us without the key. */
interface Held {
  active?: HeldKey;
  next?: HeldKey;
}

const opened = ({ pem, method }: HeldKey): Promise<SigningKey> => toSigningKey(createPrivateKey(pem), method);

/**
 * The signer's own keys: made here, kept in the store and published to a registry. An approved key is replaced only by
 * one that the registry has accepted, so neither an outage nor a wrong answer can cost it.
 */
export class PublishedKeys {
  readonly #name: string;
  readonly #fetch: Fetch;
  readonly #rotateEvery: number;
  #stored: string | undefined;
  #held: Held = {};
  #active: SigningKey | undefined;
  #checkedAt = -Infinity;
  #announced: string | undefined;

  constructor(
    private readonly core: Core,
    private readonly settings: SignerSection,
    private readonly registry: string,
  ) {
    this.#name = `signer keys ${settings.issuer}`;
    this.#fetch = limitedFetch(core.fetch, {
      timeout: REGISTRY_TIMEOUT_SECONDS,
      allow_http: settings.allow_http,
    });
    this.#rotateEvery = settings.rotate_every ?? DEFAULT_ROTATION_SECONDS;
  }

  current(): SigningKey | undefined {
    return this.#active;
  }

  /** Contacts no one. */
  async load(): Promise<void> {
    const { store, sealer } = this.core;
    const stored = await store.settings.read(this.#name);
    if (stored === undefined || stored === this.#stored) return;
    const held = await sealer.open<Held>(this.#name, stored);
    if (!held) throw new Error("the signer's keys were stored under another secret");
    this.#active = held.active && (await opened(held.active));
    [this.#held, this.#stored] = [held, stored];
  }

  /** To be called all the time. */
  async maintain(): Promise<void> {
    await this.load();
    if (!this.#held.next && (await this.#needsNext())) {
      const method = this.settings.signing_method ?? 'RS256';
      await this.#save({
        ...this.#held,
        next: { pem: toPem(await generatePrivateKey(method)), method, madeAt: this.core.now() },
      });
    }
    if (this.#held.next) await this.#advance(this.#held.next);
  }

  /** Moves the keys to the first of a list of secrets. */
  async reseal(): Promise<void> {
    if (this.#stored !== undefined) await this.#save(this.#held);
  }

  #isDue(): boolean {
    const { active } = this.#held;
    return !active || (this.#rotateEvery > 0 && this.core.now() >= active.madeAt + this.#rotateEvery * 1000);
  }

  async #needsNext(): Promise<boolean> {
    if (this.#isDue() || !this.#active) return true;
    if (this.core.now() - this.#checkedAt < CHECK_MS) return false;
    const state = await this.#stateOf(this.#active);
    this.#checkedAt = this.core.now();
    return state !== 'active';
  }

  async #advance(next: HeldKey): Promise<void> {
    const { log, audit } = this.core;
    const { active } = this.#held;
    const old = this.#active;
    const key = await opened(next);
    let state = await this.#stateOf(key);
    if (state !== 'active') {
      const stands = old !== undefined && (await this.#stateOf(old)) === 'active';
      // Our key is back, or the new one has waited so long that it would soon expire.
      const isStale = this.#rotateEvery > 0 && this.core.now() >= this.#endOf(next) - CHECK_MS;
      if (state === 'expired' || isStale || (stands && !this.#isDue()))
        return void (await this.#save({ active }));
      if (stands || state === 'unknown') state = await this.#publish(next, key, stands ? old : key);
    }
    const { issuer } = this.settings;
    if (state === 'active') {
      if (await this.#save({ active: next }))
        audit('key_change', {
          change: 'signer_key_active',
          service: issuer,
          kid: key.kid,
          previous: old?.kid,
        });
    } else if (this.#announced !== key.kid) {
      this.#announced = key.kid;
      log.warn(
        `the signer's ${old ? 'key is no longer in the registry; a new one' : 'key'} waits for approval. At the registry, run: jwt-broker keys approve ${issuer} ${key.kid}`,
      );
    }
  }

  /** Twice its time in use, as jwtproxy asks for, and an hour more at least. */
  #endOf({ madeAt }: HeldKey): number {
    return madeAt + (this.#rotateEvery + Math.max(this.#rotateEvery, 3600)) * 1000;
  }

  async #stateOf({ kid, key }: SigningKey): Promise<KeyStatus['state']> {
    const status = await askRegistry(this.#fetch, keyUrl(this.registry, this.settings.issuer, kid));
    if (status.state === 'active' && !status.key.key.equals(key))
      throw new Error(`the registry has another key under ${kid}`);
    return status.state;
  }

  async #publish(
    held: HeldKey,
    { kid, key, method }: SigningKey,
    signer: SigningKey,
  ): Promise<'active' | 'pending'> {
    const { issuer } = this.settings;
    const url = keyUrl(this.registry, issuer, kid);
    const life =
      this.#rotateEvery > 0
        ? `expiration=${toSeconds(this.#endOf(held))}&rotation=${this.#rotateEvery}&`
        : '';
    const token = await signAsService(
      signer,
      { issuer, ...REQUEST_TERMS },
      new URL(url).origin,
      this.core.now(),
    );
    const response = await this.#fetch(`${url}?${life}grace=${GRACE_SECONDS}`, {
      method: 'PUT',
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify({ ...key.export({ format: 'jwk' }), kid, alg: method, use: 'sig' }),
    });
    if (response.status === 202) return 'pending';
    // Believed only once it serves the key: many a wrong server answers 200 to anything.
    if (response.status === 200 && (await this.#stateOf(await opened(held))) === 'active') return 'active';
    const said = (await response.text()).replaceAll(token, '…').slice(0, 200);
    throw new Error(`${url} did not take the key: HTTP ${response.status} ${said}`);
  }

  /** False when another process has changed them first. Either way, what is stored is what counts afterwards. */
  async #save(held: Held): Promise<boolean> {
    const { store, sealer } = this.core;
    const sealed = await sealer.seal(this.#name, held);
    const saved =
      this.#stored === undefined
        ? (await store.settings.initialise(this.#name, sealed)) === sealed
        : await store.settings.swap(this.#name, this.#stored, sealed);
    await this.load();
    return saved;
  }
}
