import { type HashKind, kindOfHash } from './hash-kinds.js';

export interface HtpasswdEntry {
  line: number;
  username: string;
  hash: string;
  kind: HashKind;
}

/** `name:hash` a line, in the file's order. Errors name the line and never quote it. */
export function parseHtpasswd(text: string): HtpasswdEntry[] {
  return text.split('\n').flatMap((content, index) => {
    if (/^\s*(#|$)/.test(content)) return [];
    // Apache ignores a third field.
    const [username, hash] = content.split(':').map((field) => field.trim());
    try {
      if (!username || !hash) throw new Error('this is not "name:hash"');
      const bare = hash.replace(/\s+#.*/s, '');
      return { line: index + 1, username, hash: bare, kind: kindOfHash(bare) };
    } catch (error) {
      throw new Error(`line ${index + 1}: ${(error as Error).message}`);
    }
  });
}
