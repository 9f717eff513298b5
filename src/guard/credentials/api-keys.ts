import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { randomText } from '../../keys/generate.js';
import { digestOf } from '../../keys/sealer.js';
import type { Core } from '../../sessions/core.js';
import type { ApiKeyRow } from '../../store/schema.js';
import { toSeconds } from '../../tokens/claims.js';
import { InvalidToken } from '../../tokens/verifier.js';
import type { WatchedFile } from '../../web/watched-file.js';
import { claimsOfPayload, openSignedKey } from './caddy-token.js';
import type { KeyFile } from './key-file.js';
import { machine, type Principal } from './principal.js';

const STORED_KEY = /^jbk_[0-9a-f]{16}_[\w-]{43}$/;
const MAX_KNOWN_KEYS = 10_000;

/** The id is in the key, so that a leaked one can be looked up and revoked. */
export function newApiKey(): { id: string; key: string; digest: string } {
  const id = randomBytes(8).toString('hex');
  const key = `jbk_${id}_${randomText()}`;
  return { id, key, digest: digestOf(key) };
}

function principalOf({ id, name, tenant, scopes, roles, keep_until }: ApiKeyRow): Principal {
  const exp = keep_until === null ? undefined : toSeconds(keep_until);
  return machine('api_key', id, {
    key_id: id,
    name,
    tenant: tenant ?? undefined,
    scopes: JSON.parse(scopes),
    roles: JSON.parse(roles),
    exp,
  });
}

/** API keys from the store, from a file, and caddy-token's signed ones. */
export class ApiKeys {
  readonly #known = new LRUCache<string, { principal: Principal; position: string }>({ max: MAX_KNOWN_KEYS });

  constructor(
    private readonly core: Core,
    private readonly file: WatchedFile<KeyFile> | undefined,
    private readonly signingSecret: string | undefined,
  ) {}

  /** Undefined for what is no key of ours, and may yet be a token. */
  async identify(key: string): Promise<Principal | undefined> {
    const principal = STORED_KEY.test(key)
      ? await this.#stored(key)
      : (this.#signed(key) ?? this.file?.current().get(digestOf(key)));
    if (principal?.exp !== undefined && this.core.now() >= Number(principal.exp) * 1000)
      throw new InvalidToken('the API key has expired');
    return principal;
  }

  /** A key is answered from memory until anything at all is revoked. */
  async #stored(key: string): Promise<Principal | undefined> {
    const digest = digestOf(key);
    const position = await this.core.standing.position();
    const known = this.#known.get(digest);
    if (known?.position === position) return known.principal;

    const row = await this.core.store.apiKeys.find(digest);
    if (!row) return undefined;
    const principal = principalOf(row);
    this.#known.set(digest, { principal, position });
    return principal;
  }

  #signed(key: string): Principal | undefined {
    const payload = this.signingSecret && openSignedKey(key, this.signingSecret);
    const claims = payload && claimsOfPayload(payload);
    return claims ? machine('api_key', `signed/${digestOf(payload)}`, claims) : undefined;
  }
}
