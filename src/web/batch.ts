import { setImmediate as nextTurn } from 'node:timers/promises';

/** Gathers the keys that are asked for in one turn of the event loop, up to `most`, and looks them up together. */
export function batched<Key, Answer>(
  most: number,
  lookUp: (keys: Key[]) => Promise<Answer>,
): (key: Key) => Promise<Answer> {
  let open: { keys: Set<Key>; answer: Promise<Answer> } | undefined;
  return (key) => {
    if (!open || open.keys.size >= most) {
      const keys = new Set<Key>();
      const answer = nextTurn().then(() => {
        if (open?.keys === keys) open = undefined;
        return lookUp([...keys]);
      });
      open = { keys, answer };
    }
    open.keys.add(key);
    return open.answer;
  };
}
