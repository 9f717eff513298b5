import { createSecretKey } from 'node:crypto';
import { errors, type JWTPayload, jwtVerify } from 'jose';
import type { IssuerSettings } from '../config/schema/guard.js';
import { type ForeignKey, type ForeignKeys, parseJwks, parsePems, RemoteKeys } from '../keys/foreign-keys.js';
import { checkHmacSecret } from '../keys/methods.js';
import { limitedFetch } from '../web/outgoing.js';
import type { Runtime } from '../web/runtime.js';
import { WatchedFile } from '../web/watched-file.js';
import type { SubjectClaims } from './claims.js';
import { foreignClaims } from './foreign-claims.js';
import { explainJoseError, headerOf, InvalidToken } from './verifier.js';

export interface ForeignToken {
  claims: SubjectClaims;
  /** In milliseconds, with the clock skew. */
  expiresAt: number;
  /** The list that verified it. Once the issuer has another, the token must be verified again. */
  keys: readonly ForeignKey[];
}

/** Files and secrets are tried at once, so that a bad one stops the start. */
function keysOf(settings: IssuerSettings, { fetch, now, log }: Runtime): ForeignKeys {
  const { secret, jwks_file, pem_file, signing_method = 'HS256' } = settings;
  if (secret) {
    checkHmacSecret(secret, signing_method);
    const keys = [{ key: createSecretKey(secret, 'utf8'), methods: [signing_method] }];
    return { current: () => keys };
  }
  const path = jwks_file ?? pem_file;
  if (!path)
    return new RemoteKeys(settings, limitedFetch(fetch, settings), now, (message) => log.warn(message));
  const file = new WatchedFile(path, jwks_file ? parseJwks : parsePems, now);
  file.current();
  return file;
}

/** Another issuer whose tokens some routes take. */
export class ForeignIssuer {
  readonly keys: ForeignKeys;

  constructor(
    private readonly settings: IssuerSettings,
    private readonly runtime: Runtime,
    /** Those that sign-in rules set, which no issuer may set in their place. */
    private readonly operatorsClaims: readonly string[],
  ) {
    this.keys = keysOf(settings, runtime);
  }

  async verify(token: string): Promise<ForeignToken> {
    const { kid, alg = '' } = headerOf(token);
    const named = (keys: readonly ForeignKey[]): ForeignKey[] =>
      keys.filter((key) => kid === undefined || key.kid === undefined || key.kid === kid);

    let keys = await this.keys.current();
    if (named(keys).length === 0) keys = (await this.keys.lookAgain?.()) ?? keys;
    const { signing_method = alg, clock_skew } = this.settings;
    const candidates = named(keys).filter(({ methods }) => alg === signing_method && methods.includes(alg));

    for (const candidate of candidates) {
      const payload = await this.#verifyWith(token, candidate);
      if (!payload) continue;
      if (payload.cnf !== undefined)
        throw new InvalidToken('the token is bound to a key, which cannot be checked here');
      return {
        claims: foreignClaims(this.settings, payload, this.operatorsClaims),
        expiresAt: (Number(payload.exp) + clock_skew) * 1000,
        keys,
      };
    }
    throw new InvalidToken("the token's signature fits none of its issuer's keys");
  }

  /** Undefined when another key must have signed it. */
  async #verifyWith(token: string, { key, methods }: ForeignKey): Promise<JWTPayload | undefined> {
    const { issuer, audience, clock_skew: clockTolerance } = this.settings;
    const currentDate = new Date(this.runtime.now());
    try {
      const options = {
        algorithms: [...methods],
        issuer,
        audience,
        clockTolerance,
        currentDate,
        requiredClaims: ['exp'],
      };
      return (await jwtVerify(token, key, options)).payload;
    } catch (error) {
      if (error instanceof errors.JWSSignatureVerificationFailed) return undefined;
      if (error instanceof errors.JWTClaimValidationFailed && error.claim === 'aud')
        throw new InvalidToken(`the token's aud is not ${audience.join(' or ')}`);
      throw explainJoseError(error);
    }
  }
}
