import { type HashKind, kindOfHash } from './hash-kinds.js';

export interface HtpasswdEntry {
  line: number;
  username: string;
  hash: string;
  kind: HashKind;
  hasComment: boolean;
}

/** `name:hash` a line, in the file's order. A problem never quotes its line. */
export function parseHtpasswd(
  text: string,
  onProblem: (line: number, message: string) => void,
): HtpasswdEntry[] {
  return text.split('\n').flatMap((content, index) => {
    if (/^\s*(#|$)/.test(content)) return [];
    // Apache ignores a third field.
    const [username, hash, ...rest] = content.split(':').map((field) => field.trim());
    try {
      if (!username || !hash) throw new Error('this is not "name:hash"');
      const bare = hash.replace(/\s+#.*/s, '');
      const hasComment = bare !== hash || rest.some(Boolean);
      return { line: index + 1, username, hash: bare, kind: kindOfHash(bare), hasComment };
    } catch (error) {
      onProblem(index + 1, (error as Error).message);
      return [];
    }
  });
}
