import { z } from 'zod';
import { asTyped } from '../tree.js';
import {
  choice,
  duration,
  type FileValues,
  flag,
  httpUrl,
  isLoopbackHost,
  listOf,
  refuse,
  type Schema,
  section,
  text,
  wholeNumber,
} from '../values.js';
import { type ClaimHeader, claimHeaders, filled, type RouteSettings, routeSettings } from './guard-routes.js';
import { SIGNING_METHODS, type SigningMethod } from './jwt.js';
import { jsonMap, SERVICE_NAME, SERVICE_NAME_RULE } from './signer.js';

/** As an issuer: every service that has a key in the registry. */
export const ANY_SERVICE = '*';
const KEY_SOURCES = ['jwks_url', 'jwks_file', 'pem_file', 'secret', 'registry'] as const;

export interface IssuerSettings {
  issuer: string;
  audience: string[];
  jwks_url?: string;
  jwks_file?: string;
  pem_file?: string;
  secret?: string;
  registry?: string;
  key_id?: string;
  max_ttl?: number;
  max_skew?: number;
  single_use?: boolean;
  required_claims?: Record<string, unknown>;
  signing_method?: SigningMethod;
  user_claims?: string[];
  claims: { groups?: string; roles?: string };
  group_prefix?: string;
  trust_email: boolean;
  clock_skew: number;
  /** How much longer known keys serve while their server is down. */
  max_stale: number;
  allow_http: boolean;
  timeout: number;
}

export interface GuardSection {
  issuers: IssuerSettings[];
  api_keys: { file?: string; signing_secret?: string };
  headers: ClaimHeader[];
  max_header_size: number;
  routes: RouteSettings[];
}

/** Its return type is inferred, so that every key is written down once. */
export function issuerKeys(files: FileValues) {
  return {
    issuer: text,
    audience: filled(text),
    jwks_url: httpUrl.optional(),
    jwks_file: files.path.optional(),
    pem_file: files.path.optional(),
    secret: files.secret.optional(),
    required_claims: jsonMap.optional(),
    signing_method: choice(SIGNING_METHODS).optional(),
    user_claims: filled(text).optional(),
    claims: section({ groups: text.optional(), roles: text.optional() }).default({}),
    group_prefix: z.preprocess(asTyped, z.string()).optional(),
    trust_email: flag.default(false),
    clock_skew: duration(0)
      .refine((seconds) => seconds <= 600, 'must be at most 10m')
      .default(0),
    max_stale: duration(0).default(3600),
    allow_http: flag.default(false),
    timeout: duration().default(5),
  };
}

const serviceKeys = {
  registry: httpUrl.optional(),
  key_id: text.optional(),
  max_ttl: duration().optional(),
  max_skew: duration(0).optional(),
  single_use: flag.optional(),
};

/** Any of these settings makes it a service, whose tokens are checked as jwtproxy does. */
export function isService({ registry, key_id, max_ttl, max_skew, single_use }: IssuerSettings): boolean {
  return Boolean(registry ?? key_id ?? max_ttl ?? single_use) || max_skew !== undefined;
}

export function checkIssuer(settings: IssuerSettings, context: z.RefinementCtx): void {
  const given = KEY_SOURCES.filter((key) => settings[key] !== undefined);
  if (given.length > 1) refuse(context, `has ${given.join(' and ')}; keep one`);
  if (settings.signing_method && settings.signing_method.startsWith('HS') !== Boolean(settings.secret)) {
    refuse(context, 'the HS methods go with secret, the others with public keys', ['signing_method']);
  }
  const { issuer, registry, key_id, pem_file } = settings;
  if (key_id && !pem_file) refuse(context, 'names the key in pem_file, which is not set', ['key_id']);
  if (issuer === ANY_SERVICE && !registry) refuse(context, 'can be * only with a registry', ['issuer']);
  if (registry && issuer !== ANY_SERVICE && !SERVICE_NAME.test(issuer))
    refuse(context, `is a service's name here, and ${SERVICE_NAME_RULE}`, ['issuer']);
  if (given.length > 0 && !settings.jwks_url && !registry) return;

  const key = registry ? 'registry' : settings.jwks_url ? 'jwks_url' : 'issuer';
  const url = httpUrl.safeParse(settings[key]).data;
  if (!url)
    refuse(context, `must be a URL, unless one of ${KEY_SOURCES.join(', ')} says where the keys are`, [key]);
  else if (/^http:/i.test(url) && !settings.allow_http && !isLoopbackHost(new URL(url).hostname)) {
    refuse(context, 'plain http:// is allowed only on loopback; use https:// or set allow_http: true', [key]);
  }
}

export function guardSection(files: FileValues): Schema<GuardSection> {
  return section({
    issuers: listOf(section({ ...issuerKeys(files), ...serviceKeys }).superRefine(checkIssuer)).default([]),
    api_keys: section({
      file: files.path.optional(),
      signing_secret: files.secret
        .refine((secret) => Buffer.byteLength(secret) >= 16, 'must have at least 16 bytes')
        .optional(),
    }).default({}),
    headers: claimHeaders.default([]),
    max_header_size: wholeNumber(1024, 32_768).default(8000),
    routes: filled(routeSettings(files)),
  });
}
