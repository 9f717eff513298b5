const MAX_ARGON2_KIB = 262_144;
const MIN_SHA_ROUNDS = 1000;
const MAX_SHA_ROUNDS = 1_000_000;

export type HashKind = 'argon2' | 'bcrypt' | 'sha-crypt' | 'apr1' | 'sha-1';

/** Quick enough to guess at in bulk, should the hashes leak. */
export const WEAK_KINDS: readonly HashKind[] = ['apr1', 'sha-1'];

/** The argon2 library takes only the one spelling of each value. */
const isBase64 = (text: string): boolean =>
  Buffer.from(text, 'base64').toString('base64').replace(/=+$/, '') === text;

/** Throws, without quoting it, for what is no hash that we can check, or one that would take too long. */
export function kindOfHash(hash: string): HashKind {
  const within = (kind: HashKind, affordable: boolean): HashKind => {
    if (affordable) return kind;
    throw new Error(`the cost of this ${kind} hash is out of range`);
  };
  const [, memory, passes, lanes, ...encoded] =
    /^\$argon2id?\$v=19\$m=([1-9]\d*),t=([1-9]\d*),p=([1-9]\d?)\$([^$]{11,64})\$([^$]{16,86})$/.exec(hash) ??
    [];
  if (memory && encoded.every(isBase64))
    return within(
      'argon2',
      Number(memory) >= 8 * Number(lanes) && Number(memory) <= MAX_ARGON2_KIB && Number(passes) <= 20,
    );
  const [, cost] = /^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$/.exec(hash) ?? [];
  if (cost) return within('bcrypt', Number(cost) >= 4 && Number(cost) <= 17);
  const shaCrypt = /^\$([56])\$(?:rounds=(\d+)\$)?[./A-Za-z0-9]{1,16}\$([./A-Za-z0-9]+)$/.exec(hash);
  const rounds = Number(shaCrypt?.[2] ?? MIN_SHA_ROUNDS);
  if (shaCrypt?.[3]?.length === (shaCrypt?.[1] === '5' ? 43 : 86))
    return within('sha-crypt', rounds >= MIN_SHA_ROUNDS && rounds <= MAX_SHA_ROUNDS);
  if (/^\$apr1\$[./A-Za-z0-9]{1,8}\$[./A-Za-z0-9]{22}$/.test(hash)) return 'apr1';
  if (/^\{SHA\}[A-Za-z0-9+/]{27}=$/.test(hash)) return 'sha-1';
  throw new Error(
    'this is not a bcrypt, argon2, SHA-crypt, apr1 or SHA-1 hash; plain text and DES crypt are not taken',
  );
}
