import { z } from 'zod';
import { readBy } from '../forms.js';
import { isTree, Literal } from '../tree.js';
import {
  choice,
  duration,
  type FileValues,
  isInlineKey,
  listOf,
  mapOf,
  parseInside,
  type Schema,
  section,
  text,
  wholeNumber,
} from '../values.js';

export const SIGNING_METHODS = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'HS256',
  'HS384',
  'HS512',
] as const;
export type SigningMethod = (typeof SIGNING_METHODS)[number];

export type KeySource = { path: string } | { inline: string };
export type ProviderTokenPolicy = 'include' | 'omit';

export interface PreviousKey {
  key: KeySource;
  signing_method?: SigningMethod;
}

export interface JwtSection {
  signing_method?: SigningMethod;
  private_key?: KeySource;
  public_key?: KeySource;
  previous_keys: PreviousKey[];
  rotate_every?: number;
  secret?: string;
  issuer?: string;
  audience?: string;
  lifetime: number;
  provider_token: ProviderTokenPolicy;
  refreshes: number;
  user_claim: 'hashed' | 'plain';
}

export const providerTokenPolicy: Schema<ProviderTokenPolicy> = choice(['include', 'omit']);

/** A path, or the key itself: PEM, JWK text, or a JWK written as a YAML map. */
export function keySource(files: FileValues): Schema<KeySource> {
  return readBy(
    () => [text, mapOf(z.unknown())],
    z.unknown().transform((input, context) => {
      if (isTree(input)) {
        return {
          inline: JSON.stringify(input, (_, value) => (value instanceof Literal ? value.text : value)),
        };
      }
      if (typeof input === 'string' && isInlineKey(input)) return { inline: input };
      return { path: parseInside(context, [], files.path, input) ?? '' };
    }),
  );
}

export function jwtSection(files: FileValues): Schema<JwtSection> {
  const method = choice(SIGNING_METHODS);
  const key = keySource(files);
  const withMethod = section({ key, signing_method: method.optional() });
  const previousKey = readBy(
    () => [withMethod, key],
    z.preprocess((input) => (isTree(input) && 'key' in input ? input : { key: input }), withMethod),
  );
  return section({
    signing_method: method.optional(),
    private_key: keySource(files).optional(),
    public_key: keySource(files).optional(),
    previous_keys: listOf(previousKey).default([]),
    rotate_every: duration().optional(),
    secret: files.secret.optional(),
    issuer: text.optional(),
    audience: text.optional(),
    lifetime: duration().default(3600),
    provider_token: providerTokenPolicy.default('include'),
    refreshes: wholeNumber(0, 100_000).default(0),
    user_claim: choice(['hashed', 'plain']).default('hashed'),
  });
}
