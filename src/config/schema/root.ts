import { resolve } from 'node:path';
import type { z } from 'zod';
import {
  choice,
  type FileValues,
  isAddressRange,
  listOf,
  NOT_AN_ADDRESS_RANGE,
  section,
  text,
  wholeNumber,
} from '../values.js';
import { accountSection } from './account.js';
import { clientsSection } from './clients.js';
import { destination } from './destinations.js';
import { guardSection } from './guard.js';
import { jwtSection, keySource } from './jwt.js';
import { mailSection } from './mail.js';
import { providersSection } from './providers.js';
import { listenAddress, rootUri } from './server.js';
import { sessionSection } from './session.js';
import { signInSection } from './sign-in.js';
import { keyRegistrySection, signerSection } from './signer.js';
import { uiSection } from './ui.js';

const MIN_SECRET_LENGTH = 32;

/** The whole file. Its return type is inferred, so that every key is written down once. */
export function rootKeys(files: FileValues) {
  const brokerSecret = files.secret.refine(
    (value) => value.length >= MIN_SECRET_LENGTH,
    `must have at least ${MIN_SECRET_LENGTH} characters; make one with: openssl rand -base64 32`,
  );
  return {
    root_uri: rootUri.optional(),
    listen: listenAddress(files.baseDir).default({ host: 'localhost', port: 8080 }),
    tls: section({
      cert: keySource(files),
      key: keySource(files),
      client_ca: keySource(files).optional(),
      client_crl: keySource(files).optional(),
    }).optional(),
    workers: wholeNumber(1, 64).default(1),
    metrics: section({ listen: listenAddress(files.baseDir) }).optional(),
    trusted_proxies: listOf(text.refine(isAddressRange, NOT_AN_ADDRESS_RANGE)).default([
      '127.0.0.0/8',
      '::1',
    ]),
    data_dir: files.path.default(resolve(files.baseDir, 'data')),
    database_url: files.secret
      .refine((url) => /^postgres(ql)?:\/\//.test(url), 'must be a postgres:// URL')
      .optional(),
    secret: listOf(brokerSecret)
      .refine((secrets) => secrets.length > 0, 'is empty')
      .optional(),
    log: section({
      level: choice(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']).default('info'),
      format: choice(['auto', 'json', 'pretty']).default('auto'),
    }).prefault({}),
    redirect_uri: destination.optional(),
    redirect_uris: listOf(destination).default([]),
    jwt: jwtSection(files).prefault({}),
    providers: providersSection(files).default([]),
    mail: mailSection(files).optional(),
    account: accountSection.prefault({}),
    sign_in: signInSection(files).prefault({}),
    session: sessionSection.prefault({}),
    guard: guardSection(files).optional(),
    clients: clientsSection(files).default([]),
    signer: signerSection(files).optional(),
    key_registry: keyRegistrySection.optional(),
    ui: uiSection(files).prefault({}),
  };
}

export type Settings = z.output<z.ZodObject<ReturnType<typeof rootKeys>>>;
