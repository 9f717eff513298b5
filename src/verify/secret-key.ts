import { type Algorithm, isOneOf, SECRET_ALGORITHMS } from './algorithms.js';
import { optionError } from './errors.js';
import type { KeySource } from './key-source.js';

const MIN_SECRET_BYTES = 32;

export function secretKeySource(secret: string | Uint8Array, algorithm: Algorithm = 'HS256'): KeySource {
  const key = typeof secret === 'string' ? new TextEncoder().encode(secret) : Uint8Array.from(secret);
  // With a public key as the secret, anyone could sign tokens.
  if (new TextDecoder().decode(key).includes('-----BEGIN')) {
    throw optionError('secret holds a PEM; pass a public key as publicKey');
  }
  if (key.length < MIN_SECRET_BYTES) throw optionError(`secret must have at least ${MIN_SECRET_BYTES} bytes`);
  if (!isOneOf(SECRET_ALGORITHMS, algorithm)) {
    throw optionError(`algorithm must be one of ${SECRET_ALGORITHMS.join(', ')} for a secret`);
  }
  return async () => ({ algorithm, key });
}
