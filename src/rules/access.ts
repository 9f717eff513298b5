import type { AccessRule } from '../config/schema/match.js';
import { compileMatch, type Facts } from './match.js';

export interface Verdict {
  allowed: boolean;
  /** The index of the rule that decided; absent when none held. */
  rule?: number;
}

/** The first rule that holds decides, and none means no. */
export function compileAccess(rules: readonly AccessRule[]): (facts: Facts) => Verdict {
  const compiled = rules.map(({ effect, match }, rule) => ({
    holds: compileMatch(match),
    verdict: { allowed: effect === 'allow', rule },
  }));
  return (facts) => compiled.find(({ holds }) => holds(facts))?.verdict ?? { allowed: false };
}
