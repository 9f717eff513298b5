const MAX_ARGON2_KIB = 262_144;
const MAX_SHA_ROUNDS = 1_000_000;

export type HashKind = 'argon2' | 'bcrypt' | 'sha-crypt' | 'apr1' | 'sha-1';

/** Quick enough to guess at in bulk, should the hashes leak. */
export const WEAK_KINDS: readonly HashKind[] = ['apr1', 'sha-1'];

/** Throws, without quoting it, for what is no hash that we can check, or one that would take too long. */
export function kindOfHash(hash: string): HashKind {
  const within = (kind: HashKind, affordable: boolean): HashKind => {
    if (affordable) return kind;
    throw new Error(`the cost of this ${kind} hash is out of range`);
  };
  const [, memory, passes] =
    /^\$argon2id?\$v=19\$m=(\d+),t=(\d+),p=[1-9]\d?\$[\w+/]{11,}\$[\w+/]{16,}$/.exec(hash) ?? [];
  if (memory)
    return within(
      'argon2',
      Number(memory) >= 8 && Number(memory) <= MAX_ARGON2_KIB && Number(passes) >= 1 && Number(passes) <= 20,
    );
  const [, cost] = /^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$/.exec(hash) ?? [];
  if (cost) return within('bcrypt', Number(cost) >= 4 && Number(cost) <= 17);
  const shaCrypt = /^\$([56])\$(?:rounds=(\d+)\$)?[./A-Za-z0-9]{1,16}\$([./A-Za-z0-9]+)$/.exec(hash);
  if (shaCrypt?.[3]?.length === (shaCrypt?.[1] === '5' ? 43 : 86))
    return within('sha-crypt', Number(shaCrypt?.[2] ?? 0) <= MAX_SHA_ROUNDS);
  if (/^\$apr1\$[./A-Za-z0-9]{1,8}\$[./A-Za-z0-9]{22}$/.test(hash)) return 'apr1';
  if (/^\{SHA\}[A-Za-z0-9+/]{27}=$/.test(hash)) return 'sha-1';
  throw new Error(
    'this is not a bcrypt, argon2, SHA-crypt, apr1 or SHA-1 hash; plain text and DES crypt are not taken',
  );
}
