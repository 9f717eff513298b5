// The entry of a hashing thread; hashing.ts is its other half.
import { createHash, timingSafeEqual } from 'node:crypto';
import { parentPort } from 'node:worker_threads';
import * as argon2 from '@node-rs/argon2';
import * as bcrypt from '@node-rs/bcrypt';
import apacheMd5 from 'apache-md5';
import { type HashKind, kindOfHash } from './hash-kinds.js';
import { ARGON2_COST, type Job } from './hashing.js';
import { verifyShaCrypt } from './sha-crypt.js';

const apr1 = apacheMd5 as unknown as (password: string, salt: string) => string;
const same = (left: string, right: string): boolean => timingSafeEqual(Buffer.from(left), Buffer.from(right));

const VERIFIERS: Record<HashKind, (password: string, hash: string) => boolean> = {
  argon2: (password, hash) => argon2.verifySync(hash, password),
  bcrypt: (password, hash) => bcrypt.verifySync(password, hash),
  'sha-crypt': verifyShaCrypt,
  // The library takes each character for a byte.
  apr1: (password, hash) => same(apr1(Buffer.from(password).toString('latin1'), hash), hash),
  'sha-1': (password, hash) => same(`{SHA}${createHash('sha1').update(password).digest('base64')}`, hash),
};

parentPort?.on('message', ({ password, hash }: Job) => {
  parentPort?.postMessage(
    hash === undefined ? argon2.hashSync(password, ARGON2_COST) : VERIFIERS[kindOfHash(hash)](password, hash),
  );
});
