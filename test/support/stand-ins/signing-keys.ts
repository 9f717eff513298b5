import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';

export function newSigningKey(kid: string | undefined = randomUUID()) {
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return {
    kid,
    jwk: { ...publicKey.export({ format: 'jwk' }), kid, alg: 'RS256', use: 'sig' },
    sign: (claims, header: object = { kid }) =>
      new SignJWT(claims).setProtectedHeader({ alg: 'RS256', ...header }).sign(privateKey),
  };
}

export type SigningKey = ReturnType<typeof newSigningKey>;

let shared: SigningKey | undefined;

/** RSA keys are slow to make, so the stand-ins of one test file start with the same one. */
export function usualSigningKey() {
  shared ??= newSigningKey();
  return shared;
}
