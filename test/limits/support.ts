import { onTestFinished, vi } from 'vitest';

export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86_400;

export const times = <Result>(length: number, make: (index: number) => Result) =>
  Array.from({ length }, (_, index) => make(index));

/** Runs `step` for each value, one after the other. */
export async function inTurn<Value, Result>(
  values: Value[],
  step: (value: Value) => Result | Promise<Result>,
) {
  const results: Result[] = [];
  for (const value of values) results.push(await step(value));
  return results;
}

/** These stand still until the test moves them, so that an edge is met exactly on any machine. */
export function freeze(...toFake: ('Date' | 'performance' | 'setTimeout' | 'clearTimeout')[]) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => void vi.useRealTimers());
}
