import type { CryptoKey } from 'jose';
import type { Algorithm } from './algorithms.js';

/** A key with the one algorithm it may be used for. */
export interface VerificationKey {
  algorithm: Algorithm;
  key: CryptoKey | Uint8Array;
}

/** Finds the key for a token's `kid`, or rejects. */
export type KeySource = (kid: unknown) => Promise<VerificationKey>;
