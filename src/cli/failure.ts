import { ConfigError, describeProblem } from '../config/problems.js';

/** The command was called wrongly. */
export class UsageError extends Error {}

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
  console.error(`jwt-broker: ${isBug ? error.stack : (error as Error).message}`);
  return error instanceof UsageError ? 2 : 1;
}
