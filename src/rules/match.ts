import type { Condition, Match, ValueSet } from '../config/schema/match.js';
import { compileRanges } from './addresses.js';
import { lookUp } from './lookup.js';
import { compileValues } from './values.js';

export interface RequestFacts {
  method: string;
  path: string;
  /** Undefined when a proxy's report of it cannot be read. */
  ip: string | undefined;
  headers: Readonly<Record<string, string | string[] | undefined>>;
}

export interface Facts {
  claims: Readonly<Record<string, unknown>>;
  request: RequestFacts;
}

export type Test = (facts: Facts) => boolean;

/** A rule needs a fact that is not known. Neither "holds" nor "does not hold" would be safe. */
export class Undecidable extends Error {}

const HEADER_PREFIX = 'request.header.';
const ADDRESS_OR_HOST = /(^|[._-])(e?mails?|upn|hd|host|hostname|domain)$/i;

function compileKey(key: string, values: ValueSet): Test {
  if (key === 'request.ip') {
    const inRange = compileRanges(values.patterns);
    return ({ request: { ip } }) => {
      if (ip === undefined)
        throw new Undecidable('a rule asks for request.ip, and X-Forwarded-For names no address');
      return inRange(ip);
    };
  }

  const fits = compileValues(values, key === 'request.method' || ADDRESS_OR_HOST.test(key));
  if (key === 'request.method') return ({ request }) => fits(request.method);
  if (key === 'request.path') return ({ request }) => fits(request.path);
  if (key.startsWith(HEADER_PREFIX)) {
    const name = key.slice(HEADER_PREFIX.length).toLowerCase();
    return ({ request }) => fits(request.headers[name]);
  }
  return ({ claims }) => fits(lookUp(claims, key));
}

function compileCondition(condition: Condition): Test {
  if ('not' in condition) {
    const holds = compileMatch(condition.not);
    return (facts) => !holds(facts);
  }
  if ('any' in condition) {
    const tests = condition.any.map(compileMatch);
    return (facts) => tests.some((holds) => holds(facts));
  }
  return compileKey(condition.key, condition.values);
}

export function compileMatch(match: Match): Test {
  const tests = match.map(compileCondition);
  return (facts) => tests.every((holds) => holds(facts));
}
