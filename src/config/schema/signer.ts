import { z } from 'zod';
import { type Tree, toJson } from '../tree.js';
import {
  byEntry,
  choice,
  duration,
  type FileValues,
  flag,
  listOf,
  mapOf,
  refuse,
  required,
  type Schema,
  section,
  switchable,
  text,
  textLike,
} from '../values.js';
import { filled } from './guard-routes.js';
import { type KeySource, keySource, SIGNING_METHODS, type SigningMethod } from './jwt.js';
import { providerUrl } from './provider-parts.js';
import { type ListenAddress, listenAddress } from './server.js';
import { hostPattern } from './session.js';

/** It goes into a path, so it cannot be dots alone. */
export const SERVICE_NAME = /^\w[\w.-]{0,99}$/;
export const SERVICE_NAME_RULE = 'may hold only letters, digits and . _ - (at most 100)';
const OWN_CLAIMS = ['iss', 'aud', 'iat', 'nbf', 'exp', 'jti', 'proxied'];

export interface SignerSection {
  listen: ListenAddress;
  issuer: string;
  hosts: string[];
  lifetime: number;
  max_skew: number;
  claims: Record<string, unknown>;
  private_key?: KeySource;
  key_id?: string;
  signing_method?: SigningMethod;
  registry?: string;
  /** 0 for never. */
  rotate_every?: number;
  allow_http: boolean;
  ca?: { cert: string; key: KeySource };
  target_ca?: string[];
  timeout: number;
  idle_timeout: number;
}

export interface KeyRegistrySection {
  /** Undefined for any name. */
  services?: string[];
  max_age: number;
}

const serviceName: Schema<string> = textLike(SERVICE_NAME, SERVICE_NAME_RULE);
export const jsonMap: Schema<Record<string, unknown>> = mapOf(z.unknown()).transform(
  (map) => toJson(map) as Record<string, unknown>,
);

function signerKeys(files: FileValues, entry: Tree): Schema<SignerSection> {
  return section({
    listen: listenAddress(files.baseDir).default({ host: '127.0.0.1', port: 8081 }),
    issuer: serviceName,
    hosts: required(
      filled(hostPattern),
      'the signer serves only the targets that are listed here or in SIGNER_HOSTS',
    ),
    lifetime: duration().default(300),
    max_skew: duration(0).default(60),
    claims: jsonMap.default({}),
    private_key: keySource(files).optional(),
    key_id: text.optional(),
    signing_method: choice(SIGNING_METHODS.filter((method) => !method.startsWith('HS'))).optional(),
    registry: providerUrl(entry).optional(),
    rotate_every: duration(0).optional(),
    allow_http: flag.default(false),
    ca: section({ cert: files.path, key: keySource(files) }).optional(),
    target_ca: filled(files.path).optional(),
    timeout: duration().default(60),
    idle_timeout: duration().default(3600),
  }).superRefine(({ claims, private_key, registry, key_id, rotate_every, signing_method }, context) => {
    for (const name of OWN_CLAIMS.filter((name) => name in claims))
      refuse(context, 'is set by the signer', ['claims', name]);
    if (private_key && registry) refuse(context, 'has private_key and registry; keep one');
    if (key_id && !private_key) refuse(context, 'names a private_key, which is not set', ['key_id']);
    if (rotate_every !== undefined && !registry)
      refuse(context, 'needs a registry to publish the keys to', ['rotate_every']);
    if (signing_method && !private_key && !registry)
      refuse(context, 'needs private_key or registry', ['signing_method']);
  });
}

export function signerSection(files: FileValues): Schema<SignerSection> {
  return byEntry((entry) => signerKeys(files, entry));
}

const registryKeys = section({ services: listOf(serviceName).optional(), max_age: duration(0).default(60) });

/** `true` switches it on with its defaults. */
export const keyRegistrySection: Schema<KeyRegistrySection | undefined> = switchable(registryKeys);
