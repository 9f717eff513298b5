import { ConfigError, describeProblem } from '../config/problems.js';

/** The command was called wrongly. */
export class UsageError extends Error {}

/** A failed connection to several addresses is an error without a message, and a plugin may throw anything. */
function describe(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(describe).join('; ');
  return error instanceof Error ? error.message : String(error);
}

/** Says why on stderr, and gives the exit code. */
export function reportFailure(error: unknown): number {
  if (error instanceof ConfigError) {
    const count = error.problems.length;
    console.error(`The configuration has ${count === 1 ? 'a problem' : `${count} problems`}:`);
    for (const problem of error.problems) console.error(`  ${describeProblem(problem)}`);
    return 2;
  }
  // Only a fault in the program itself is worth a stack trace.
  const isBug = error instanceof TypeError || error instanceof RangeError || error instanceof ReferenceError;
  console.error(`jwt-broker: ${isBug ? error.stack : describe(error)}`);
  return error instanceof UsageError ? 2 : 1;
}
