import { z } from 'zod';
import { readBy, writtenAs } from '../forms.js';
import type { Tree } from '../tree.js';
import {
  byEntry,
  choice,
  duration,
  type FileValues,
  flag,
  isLoopbackHost,
  listOf,
  mapOf,
  parseInside,
  refuse,
  type Schema,
  section,
  text,
  textLike,
} from '../values.js';
import { redirectUri } from './destinations.js';
import { type ExchangeSettings, exchangeSettings } from './exchange.js';
import { filled } from './guard-routes.js';
import { type Access, access, type ValueSet, valueSet } from './match.js';
import { providerUrl } from './provider-parts.js';

const GRANTS = [
  'authorization_code',
  'refresh_token',
  'device_code',
  'client_credentials',
  'token_exchange',
] as const;
export type GrantName = (typeof GRANTS)[number];
const MIN_SECRET_LENGTH = 16;

export interface ClientSettings {
  id: string;
  /** A client without one is public. */
  client_secret?: string;
  label?: string;
  grant_types: GrantName[];
  redirect_uris: string[];
  post_logout_redirect_uris: string[];
  backchannel_logout_uri?: string;
  audience?: string[];
  scopes: string[];
  access: Access;
  require_mfa: boolean;
  require_dpop: boolean;
  consent: boolean;
  keep_groups?: ValueSet;
  drop_groups?: ValueSet;
  roles: string[];
  lifetime?: number;
  offline_lifetime: number;
  exchange: ExchangeSettings[];
  allow_http: boolean;
}

/** Also takes the names that go over the wire. */
const grantName = writtenAs(
  { kind: 'choice', options: GRANTS, also: /^urn:ietf:params:oauth:grant-type:|^[a-z]+-[a-z]+$/ },
  z.preprocess(
    (input) =>
      typeof input === 'string'
        ? input.replace('urn:ietf:params:oauth:grant-type:', '').replace('-', '_')
        : input,
    choice(GRANTS),
  ),
);

function checkClient(client: Omit<ClientSettings, 'id'>, context: z.RefinementCtx): void {
  const has = (grant: GrantName): boolean => client.grant_types.includes(grant);
  const isForPeople = has('authorization_code') || has('device_code');
  const checks: [wrong: unknown, key: string, message: string][] = [
    [
      has('authorization_code') !== client.redirect_uris.length > 0,
      'redirect_uris',
      'and the grant authorization_code go together',
    ],
    [
      has('token_exchange') !== client.exchange.length > 0,
      'exchange',
      'and the grant token_exchange go together',
    ],
    [
      has('refresh_token') && !isForPeople,
      'grant_types',
      'refresh_token needs authorization_code or device_code',
    ],
    [
      has('client_credentials') && !client.client_secret,
      'client_secret',
      'is required for client_credentials',
    ],
    [
      client.grant_types.length === 0 && !client.client_secret,
      'grant_types',
      'is required without redirect_uris or exchange',
    ],
    [
      (has('client_credentials') || has('token_exchange')) && !client.audience,
      'audience',
      "is required for machines, whose tokens would otherwise pass wherever people's do",
    ],
    [
      (client.keep_groups ?? client.drop_groups) && !client.audience,
      'audience',
      'is required with a group filter, which would otherwise hide a group from the deny rules of every API',
    ],
    [
      client.roles.length > 0 && !has('client_credentials'),
      'roles',
      "are the client's own, for client_credentials; people get theirs from sign_in.rules",
    ],
    [
      !isForPeople && (Array.isArray(client.access) || client.require_mfa),
      'access',
      'and require_mfa judge people, and this client has no grant for them',
    ],
    [
      new Set(client.exchange.map(({ issuer }) => issuer)).size < client.exchange.length,
      'exchange',
      'lists an issuer twice',
    ],
  ];
  for (const [wrong, key, message] of checks) if (wrong) refuse(context, message, [key]);
}

function clientSettings(files: FileValues, entry: Tree): Schema<Omit<ClientSettings, 'id'>> {
  const allowHttp = flag.safeParse(entry.allow_http).data;
  const target = redirectUri.transform((value, context) => {
    const { protocol, hostname } = new URL(value);
    if (value.includes('#')) return refuse(context, 'must not have a #fragment');
    return protocol !== 'http:' || allowHttp || isLoopbackHost(hostname)
      ? value
      : refuse(context, 'plain http:// is allowed only on loopback; use https:// or set allow_http: true');
  });
  const implied: GrantName[] = [
    ...(entry.redirect_uris ? (['authorization_code', 'refresh_token'] as const) : []),
    ...(entry.exchange ? (['token_exchange'] as const) : []),
  ];
  return section({
    client_secret: files.secret
      .refine(
        (secret) => secret.length >= MIN_SECRET_LENGTH && /^[ -~]+$/.test(secret),
        `must have at least ${MIN_SECRET_LENGTH} ASCII characters; make one with: openssl rand -hex 24`,
      )
      .optional(),
    label: text.optional(),
    grant_types: listOf(grantName).default(implied),
    redirect_uris: listOf(target).default([]),
    post_logout_redirect_uris: listOf(target).default([]),
    backchannel_logout_uri: providerUrl(entry).optional(),
    audience: filled(text).optional(),
    scopes: listOf(textLike(/^[!#-[\]-~]+$/, 'must be one word of ASCII')).default([]),
    access: access(files).default('signed_in'),
    require_mfa: flag.default(false),
    require_dpop: flag.default(false),
    consent: flag.default(false),
    keep_groups: valueSet(files).optional(),
    drop_groups: valueSet(files).optional(),
    roles: listOf(text).default([]),
    lifetime: duration().optional(),
    offline_lifetime: duration(0).default(30 * 86_400),
    exchange: listOf(exchangeSettings(files)).default([]),
    allow_http: flag.default(false),
  }).superRefine(checkClient);
}

export function clientsSection(files: FileValues): Schema<ClientSettings[]> {
  const client = byEntry((entry) => clientSettings(files, entry));
  return readBy(
    () => [mapOf(client)],
    mapOf(z.unknown()).transform((entries, context) =>
      Object.entries(entries).flatMap(([id, entry]) => {
        if (!/^[\w.-]{1,128}$/.test(id))
          refuse(context, "a client's id may hold only letters, digits and . _ - (at most 128)", [id]);
        const settings = parseInside(context, [id], client, entry);
        return settings ? { ...settings, id } : [];
      }),
    ),
  );
}
