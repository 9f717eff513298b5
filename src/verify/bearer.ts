// What the Fastify plugin and the Connect middleware share: a request in, claims or a refusal out.
import type { BrokerClaims } from './claims.js';
import { optionError, VerifyError } from './errors.js';
import { REFETCH_PAUSE_SECONDS } from './jwks-cache.js';
import type { VerifierOptions } from './options.js';
import { createVerifier, type Verifier } from './verifier.js';

/** The options of a new verifier, or an existing one to share its cache. */
export type AuthOptions = VerifierOptions | { verifier: Verifier };

export interface BearerRequest {
  headers: { authorization?: string | undefined };
}

export interface Refusal {
  status: 401 | 503;
  headers: Record<string, string>;
  body: string;
}

export function verifierOf(options: AuthOptions): Verifier {
  if (typeof options !== 'object' || options === null || !('verifier' in options))
    return createVerifier(options);
  const { verifier, ...others } = options;
  if (typeof verifier?.verify !== 'function') throw optionError('verifier must come from createVerifier');
  const ignored = Object.keys(others);
  if (ignored.length > 0) throw optionError(`${ignored.join(', ')} would be ignored beside verifier`);
  return verifier;
}

export async function authenticate(verifier: Verifier, request: BearerRequest): Promise<BrokerClaims> {
  const token = /^Bearer +(\S.*)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (token === undefined) throw new VerifyError('token_missing');
  return verifier.verify(token);
}

/** The answer to a failed `authenticate`. Whatever is not a verdict on the token is a 503. */
export function refusalFor(error: unknown): Refusal {
  const { status, code, message } =
    error instanceof VerifyError ? error : new VerifyError('keys_unavailable');
  const headers: Record<string, string> = {
    'content-type': 'application/json; charset=utf-8',
    'cache-control': 'no-store',
  };
  if (status === 503) headers['retry-after'] = String(REFETCH_PAUSE_SECONDS);
  // RFC 6750, 3.1: a request without credentials gets no error code.
  else if (code === 'token_missing') headers['www-authenticate'] = 'Bearer';
  else headers['www-authenticate'] = `Bearer error="invalid_token", error_description="${message}"`;
  return { status, headers, body: JSON.stringify({ error: code, error_description: message }) };
}

/** `request.auth` with its type. Throws on a request that was not guarded. */
export function claimsOf(request: BearerRequest): BrokerClaims {
  const { auth } = request as { auth?: BrokerClaims | null };
  if (!auth) throw new Error('The request has no claims: its route is not behind fastifyAuth or connectAuth');
  return auth;
}
