import { z } from 'zod';
import { readBy } from '../forms.js';
import { toJson } from '../tree.js';
import {
  duration,
  type FileValues,
  flag,
  listOf,
  mapOf,
  refuse,
  type Schema,
  section,
  text,
  wholeNumber,
} from '../values.js';
import {
  type Access,
  access,
  type Comparison,
  comparisonsIn,
  type Match,
  match,
  matchesIn,
  type ValueSet,
  valueSet,
} from './match.js';
import { pageUrl } from './ui.js';

/** Claims that the broker or a standard gives a meaning, and the names that rules read other facts under. */
const RESERVED_CLAIMS = new Set(
  `iss sub aud iat exp nbf jti kind provider sid auth_time amr acr azp act cnf nonce client_id user name picture
  preferred_username email email_verified groups groups_overage groups_ref roles refs access_token token_type`.split(
    /\s+/,
  ),
);

const TOKEN_CLAIMS = new Set(['iss', 'aud', 'iat', 'exp', 'jti', 'kind', 'sid', 'auth_time', 'refs']);

export interface SignInRule {
  /** A rule without one applies to everyone. */
  match?: Match;
  add_roles: string[];
  remove_roles?: ValueSet;
  keep_groups?: ValueSet;
  drop_groups?: ValueSet;
  claims: Record<string, unknown>;
  require_mfa?: boolean;
  require_terms?: boolean;
}

export interface SignInSection {
  rules: SignInRule[];
  access: Access;
  /** Another `version` asks everyone again. */
  terms?: { url: string; version: string };
  /** Requests a minute from one address; 0 for no limit. */
  rate_limit: number;
  /** Wrong passwords within `window` seconds. */
  guesses: { per_account: number; per_address: number; window: number };
}

export function comparisonsOf({ rules, access }: Pick<SignInSection, 'rules' | 'access'>): Comparison[] {
  return comparisonsIn([...rules.map(({ match }) => match ?? []), ...matchesIn(access)]);
}

const claims = mapOf(z.unknown()).transform((map, context) => {
  for (const name of Object.keys(map)) {
    if (RESERVED_CLAIMS.has(name) || /^(upstream|request)(\.|$)/.test(name)) {
      refuse(context, 'is a reserved claim, which only the broker sets', [name]);
    }
  }
  return toJson(map) as Record<string, unknown>;
});

export function signInSection(files: FileValues): Schema<SignInSection> {
  const rule = section({
    match: match(files).optional(),
    add_roles: listOf(text).default([]),
    remove_roles: valueSet(files).optional(),
    keep_groups: valueSet(files).optional(),
    drop_groups: valueSet(files).optional(),
    claims: claims.default({}),
    require_mfa: flag.optional(),
    require_terms: flag.optional(),
  }).refine(
    // One dash too many parts a match from its effect, which then applies to everyone.
    ({ match, add_roles, claims, ...filters }) =>
      !match || [...add_roles, ...Object.keys(claims), ...Object.keys(filters)].length > 0,
    'has a match and no effect; is there a dash too many on the next line?',
  );
  const rules = listOf(rule);
  return section({
    rules: readBy(
      () => [rules],
      z.preprocess((input) => input ?? [], rules),
    ).default([]),
    access: access(files).default('signed_in'),
    terms: section({ url: pageUrl, version: text.optional() })
      .transform(({ url, version = url }) => ({ url, version }))
      .optional(),
    rate_limit: wholeNumber(0, 10_000_000).default(1200),
    guesses: section({
      per_account: wholeNumber(1, 1_000_000).default(10),
      per_address: wholeNumber(1, 1_000_000).default(100),
      window: duration().default(900),
    }).prefault({}),
  }).superRefine((signIn, context) => {
    for (const { key } of comparisonsOf(signIn).filter(({ key }) => TOKEN_CLAIMS.has(key))) {
      refuse(context, `cannot match ${key}: the rules judge the person, before there is a token`);
    }
  });
}
