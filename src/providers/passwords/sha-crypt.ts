// Drepper's SHA-crypt. The unixcrypt package gets passwords wrong whose length is a multiple of the digest's.
import { createHash, timingSafeEqual } from 'node:crypto';

const ALPHABET = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
const DEFAULT_ROUNDS = 5000;
/** As in libxcrypt. The work grows with the length, which whoever signs in chooses. */
const MAX_PASSWORD_BYTES = 511;
const NOTHING = Buffer.alloc(0);

function digestFor(algorithm: string, password: Buffer, salt: Buffer, rounds: number): Buffer {
  const digest = (...parts: Buffer[]): Buffer =>
    parts.reduce((hash, part) => hash.update(part), createHash(algorithm)).digest();
  const standIn = (bytes: Buffer, repeats: number): Buffer =>
    Buffer.alloc(bytes.length, digest(Buffer.alloc(bytes.length * repeats, bytes)));

  const alternate = digest(password, salt, password);
  const byBit = [...password.length.toString(2)].reverse().map((bit) => (bit === '1' ? alternate : password));
  let result = digest(password, salt, Buffer.alloc(password.length, alternate), ...byBit);
  const [p, s] = [standIn(password, password.length), standIn(salt, 16 + result.readUInt8(0))];
  for (let round = 0; round < rounds; round++) {
    const [first, last] = round % 2 ? [p, result] : [result, p];
    result = digest(first, round % 3 ? s : NOTHING, round % 7 ? p : NOTHING, last);
  }
  return result;
}

/** Each group takes a byte from each third of the digest, in an order that turns from group to group. */
function encode(digest: Buffer): string {
  const third = Math.floor(digest.length / 3);
  const isSha256 = digest.length === 32;
  const groups = Array.from({ length: third }, (_, group) =>
    [0, 1, 2].map((place) => group + third * ((place + group * (isSha256 ? 2 : 1)) % 3)),
  );
  return [...groups, isSha256 ? [31, 30] : [63]]
    .flatMap((indexes) => {
      const bits = indexes.reduce((sum, index) => (sum << 8) | digest.readUInt8(index), 0);
      return Array.from({ length: indexes.length + 1 }, (_, place) => ALPHABET[(bits >> (6 * place)) & 63]);
    })
    .join('');
}

/** `hash` must have passed `kindOfHash`. */
export function verifyShaCrypt(password: string, hash: string): boolean {
  const [, id, rounds = DEFAULT_ROUNDS, salt = '', expected = ''] =
    /^\$([56])\$(?:rounds=(\d+)\$)?(.+)\$(.+)$/.exec(hash) ?? [];
  const bytes = Buffer.from(password);
  if (bytes.length === 0 || bytes.length > MAX_PASSWORD_BYTES) return false;
  const digest = digestFor(id === '5' ? 'sha256' : 'sha512', bytes, Buffer.from(salt), Number(rounds));
  return timingSafeEqual(Buffer.from(encode(digest)), Buffer.from(expected));
}
