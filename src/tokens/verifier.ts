import { decodeProtectedHeader, errors, jwtVerify, type ProtectedHeaderParameters } from 'jose';
import { SESSION_AUDIENCE } from '../config/conflicts.js';
import type { KeyRing, VerifyingKey } from '../keys/key-ring.js';
import { invalidToken, Refusal } from '../web/refusal.js';
import type { TokenClaims, TokenKind } from './claims.js';

export const MAX_TOKEN_BYTES = 16 * 1024;

/** A token that does not count. The message says why, and never quotes it. */
export class InvalidToken extends Refusal {
  constructor(reason: string) {
    super(invalidToken(reason).details);
  }
}

export function explainJoseError(error: unknown): InvalidToken {
  if (error instanceof errors.JWTExpired) return new InvalidToken('the token has expired');
  if (error instanceof errors.JWTClaimValidationFailed) {
    return new InvalidToken(
      `the token's ${error.claim} claim is ${error.reason === 'missing' ? 'missing' : 'wrong'}`,
    );
  }
  if (error instanceof errors.JOSEAlgNotAllowed)
    return new InvalidToken("the token's algorithm is not its key's");
  if (error instanceof errors.JWSSignatureVerificationFailed)
    return new InvalidToken('the signature is wrong');
  return new InvalidToken('the token is not a well-formed JWT');
}

export function headerOf(token: string): ProtectedHeaderParameters {
  try {
    return decodeProtectedHeader(token);
  } catch (error) {
    throw explainJoseError(error);
  }
}

/** Checks the broker's own tokens as far as that is possible offline. */
export class TokenVerifier {
  constructor(
    private readonly issuer: string,
    private readonly keys: KeyRing,
    private readonly now: () => number,
  ) {}

  /** `mayBeBound` is for a caller that goes on to demand a DPoP token's proof. */
  async verify(
    token: string,
    kinds: readonly TokenKind[],
    { mayBeBound = false, at = this.now() } = {},
  ): Promise<TokenClaims> {
    if (token.length > MAX_TOKEN_BYTES)
      throw new InvalidToken(`the token is longer than ${MAX_TOKEN_BYTES} bytes`);
    const { key, method } = await this.#keyOf(token);
    let claims: TokenClaims;
    try {
      const { payload } = await jwtVerify<TokenClaims>(token, key, {
        algorithms: [method],
        issuer: this.issuer,
        currentDate: new Date(at),
        requiredClaims: ['sub', 'aud', 'exp', 'kind'],
      });
      claims = payload;
    } catch (error) {
      throw explainJoseError(error);
    }

    const isSession = claims.kind === 'session';
    if (
      !kinds.includes(claims.kind) ||
      isSession !== (claims.aud === SESSION_AUDIENCE) ||
      (isSession && !claims.sid)
    ) {
      throw new InvalidToken(`only ${kinds.join(' and ')} tokens are accepted here`);
    }
    if (claims.cnf !== undefined && !mayBeBound)
      throw new InvalidToken('the token is bound to a key, which cannot be checked here');
    return claims;
  }

  async #keyOf(token: string): Promise<VerifyingKey> {
    const key = await this.keys.find(headerOf(token).kid);
    if (!key) throw new InvalidToken('the token was not signed with a key that this broker knows');
    return key;
  }
}
