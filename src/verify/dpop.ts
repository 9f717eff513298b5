import { base64url, calculateJwkThumbprint, EmbeddedJWK, type JWK, jwtVerify } from 'jose';
import { VerifyError } from './errors.js';

export const DPOP_ALGORITHMS = ['ES256', 'ES384', 'RS256', 'PS256', 'Ed25519', 'EdDSA'] as const;
/** How far a proof's time may be from ours, either way. */
export const PROOF_WINDOW_SECONDS = 60;
const MAX_PROOF_LENGTH = 4096;
const MAX_SPENT = 100_000;

/** The request that a DPoP proof (RFC 9449) came with. */
export interface ProofRequest {
  /** The `DPoP` header. */
  proof: string;
  method: string;
  /** The URL as the client called it. Its query does not count. */
  url: string;
}

export interface Proof {
  /** The thumbprint of the key that signed it. */
  jkt: string;
  /** The same for a replay, and for nothing else. */
  id: string;
  /** In milliseconds: from then on it is too old, and need not be remembered. */
  until: number;
}

async function sha256(text: string): Promise<string> {
  return base64url.encode(
    new Uint8Array(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(text))),
  );
}

function placeOf(url: unknown): string {
  const { origin, pathname } = new URL(url as string);
  return origin + pathname;
}

/** Checks all but whether it was used before. Undefined when it does not hold up. */
export async function readProof(
  { proof, method, url }: ProofRequest,
  token: string | undefined,
  now: number,
): Promise<Proof | undefined> {
  try {
    if (proof.length > MAX_PROOF_LENGTH) return undefined;
    const options = { typ: 'dpop+jwt', algorithms: [...DPOP_ALGORITHMS], currentDate: new Date(now) };
    const { payload, protectedHeader } = await jwtVerify(proof, EmbeddedJWK, options);
    const { iat = 0, jti, htm, htu, ath } = payload;
    const fits =
      typeof jti === 'string' &&
      jti !== '' &&
      Math.abs(now / 1000 - iat) < PROOF_WINDOW_SECONDS &&
      htm === method &&
      typeof htu === 'string' &&
      placeOf(htu) === placeOf(url) &&
      (token === undefined || ath === (await sha256(token)));
    if (!fits) return undefined;
    const jkt = await calculateJwkThumbprint(protectedHeader.jwk as JWK);
    return { jkt, id: await sha256(`${jkt} ${jti}`), until: Math.ceil(iat + PROOF_WINDOW_SECONDS) * 1000 };
  } catch {
    return undefined;
  }
}

export function boundKeyOf(claims: Readonly<Record<string, unknown>>): unknown {
  return (claims.cnf as { jkt?: unknown } | null | undefined)?.jkt;
}

/** Remembers proofs in this process. When it is full it refuses, as forgetting one would let it be replayed. */
export function proofMemory(now: () => number): (id: string, until: number) => boolean {
  const spent = new Map<string, number>();
  return (id, until) => {
    for (const [oldest, end] of spent) {
      if (end > now()) break;
      spent.delete(oldest);
    }
    if (spent.has(id)) return false;
    if (spent.size >= MAX_SPENT) throw new VerifyError('proofs_unavailable');
    spent.set(id, until);
    return true;
  };
}
