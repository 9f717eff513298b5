import { createPublicKey } from 'node:crypto';
import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type KeySource, SIGNING_METHODS } from '../config/schema/jwt.js';
import { defaultKeyPath } from '../keys/configured-keys.js';
import { createOnce } from '../keys/create-once.js';
import { generatePrivateKey, randomText, toPem } from '../keys/generate.js';
import { readConfig } from './context.js';
import { UsageError } from './failure.js';

function pathOf(source: KeySource | undefined): string | undefined {
  return source && 'path' in source ? source.path : undefined;
}

function publicPathBeside(privatePath: string): string {
  const name = basename(privatePath);
  return join(
    dirname(privatePath),
    name.includes('private') ? name.replace('private', 'public') : `${name.replace(/\.pem$/, '')}.pub.pem`,
  );
}

export async function generateKeys(
  file: string | undefined,
  options: { method?: string; out?: string },
): Promise<void> {
  const config = readConfig(file);
  const wanted = options.method ?? config.jwt.signing_method ?? 'RS256';
  const method = SIGNING_METHODS.find((name) => name.toLowerCase() === wanted.toLowerCase());
  if (!method) throw new UsageError(`--method must be one of ${SIGNING_METHODS.join(', ')}`);
  if (method.startsWith('HS')) return console.log(randomText(Number(method.slice(2)) / 8));

  const privatePath = options.out
    ? resolve(options.out)
    : (pathOf(config.jwt.private_key) ?? defaultKeyPath(config));
  const publicPath = (!options.out && pathOf(config.jwt.public_key)) || publicPathBeside(privatePath);
  const key = await generatePrivateKey(method);
  const taken = [privatePath, publicPath].find((path) => existsSync(path));
  if (taken || !createOnce(privatePath, toPem(key))) {
    throw new Error(
      `${taken ?? privatePath} exists already, and nothing was changed. Name another file with --out`,
    );
  }
  createOnce(publicPath, toPem(createPublicKey(key)), 0o644);
  console.log(`Wrote ${privatePath}\nWrote ${publicPath}`);
  if (/^(RS(?!256)|PS)/.test(method))
    console.error(`An RSA key signs ${method} once jwt.signing_method says so.`);
}
