import {
  duration,
  type FileValues,
  isAddressRange,
  listOf,
  NOT_AN_ADDRESS_RANGE,
  refuse,
  type Schema,
  section,
  text,
} from '../values.js';
import { checkIssuer, type IssuerSettings, issuerKeys } from './guard.js';
import { filled } from './guard-routes.js';
import { type AccessRule, access, comparisonsIn, type Match, match, matchesIn } from './match.js';

/** An issuer whose tokens a client can trade for ours. */
export interface ExchangeSettings extends IssuerSettings {
  rules: { match?: Match; add_roles: string[] }[];
  access: AccessRule[];
  networks?: string[];
  lifetime: number;
}

export function exchangeSettings(files: FileValues): Schema<ExchangeSettings> {
  return section({
    ...issuerKeys(files),
    rules: listOf(section({ match: match(files).optional(), add_roles: filled(text) })).default([]),
    access: access(files).transform((rules, context) =>
      Array.isArray(rules) && rules.some(({ effect }) => effect === 'allow')
        ? rules
        : refuse(
            context,
            "must be a list with an allow: a shared issuer, such as a CI service's, signs for everyone",
          ),
    ),
    networks: filled(text.refine(isAddressRange, NOT_AN_ADDRESS_RANGE)).optional(),
    lifetime: duration()
      .refine((seconds) => seconds <= 86_400, 'must be at most 1d')
      .default(900),
  }).superRefine((settings, context) => {
    checkIssuer(settings, context);
    const comparisons = comparisonsIn([
      ...matchesIn(settings.access),
      ...settings.rules.map((rule) => rule.match ?? []),
    ]);
    if (comparisons.some(({ key }) => key === 'sub' || key === 'user'))
      refuse(context, "a rule's sub would be our hash of it; write upstream.sub for the token's own");
  });
}
