import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { exportPKCS8 } from 'jose';
import { expect, test, vi } from 'vitest';
import { connectAuth, createVerifier } from '../../src/verify/index.js';
import { makeKey, startBroker } from './support.js';

const issuer = 'https://login.example.com';
const secret = randomBytes(32).toString('hex');
const { pem, privateKey } = await makeKey();
const privatePem = await exportPKCS8(privateKey);
const exchangeKey = generateKeyPairSync('x25519').publicKey.export({ type: 'spki', format: 'pem' });

test.each([
  ['no issuer', { issuer: undefined }, 'issuer is required'],
  ['an empty issuer', { issuer: '' }, 'issuer must be'],
  ['an issuer that is no URL', { issuer: 'acme' }, 'give jwksUri'],
  ['a misspelt option', { audiance: 'api' }, 'unknown option audiance'],
  ['an empty audience', { audience: '' }, 'audience must be'],
  ['no audiences', { audience: [] }, 'audience must be'],
  ['no kinds', { kinds: [] }, 'kinds must be'],
  ['an unknown kind', { kinds: ['apps'] }, 'kinds must be'],
  ['a negative tolerance', { clockTolerance: -1 }, 'clockTolerance must be'],
  ['a tolerance in milliseconds', { clockTolerance: 30_000 }, 'clockTolerance must be'],
  ['endless staleness', { maxStale: Number.POSITIVE_INFINITY }, 'maxStale must be'],
  ['no time to fetch', { fetchTimeout: 0 }, 'fetchTimeout must be'],
  ['a clock that is no function', { now: 5 }, 'now must be'],
  ['allowHttp as text', { allowHttp: 'false' }, 'allowHttp must be'],
  ['a plain http issuer', { issuer: 'http://login.example.com' }, 'set allowHttp'],
  ['a host that only looks like loopback', { jwksUri: 'http://127.0.0.1.example.com/' }, 'set allowHttp'],
  ['a file URL', { jwksUri: 'file:///jwks.json' }, 'jwksUri must be'],
  ['a password in the URL', { jwksUri: 'https://a:b@login.example.com/' }, 'user name or password'],
  ['two sources of keys', { secret, publicKey: pem }, 'only one of publicKey and secret'],
  ['an algorithm for a JWKS', { algorithm: 'RS256' }, 'algorithm needs'],
  ['a PEM as secret', { secret: pem }, 'secret holds a PEM'],
  ['the bytes of a PEM as secret', { secret: Buffer.from(pem) }, 'secret holds a PEM'],
  ['a short secret', { secret: 'short' }, 'at least 32 bytes'],
  ['RS256 for a secret', { secret, algorithm: 'RS256' }, 'HS256, HS384, HS512'],
  ['HS256 for a public key', { publicKey: pem, algorithm: 'HS256' }, 'a key for ES256'],
  ['a private key', { publicKey: privatePem }, 'holds a private key'],
  ['a path as public key', { publicKey: 'certs/public.pem' }, 'the text of one PEM'],
  ['a key that cannot sign', { publicKey: exchangeKey }, 'must be an RSA'],
])('%s throws at creation', (_name, options, cause) => {
  expect(() => createVerifier({ issuer, ...options } as any)).toThrow(cause);
});

test.each([
  { issuer: 'http://localhost:8080' },
  { issuer: 'http://[::1]:8080' },
  { issuer: 'http://login.example.com', allowHttp: true },
  { issuer: 'acme', jwksUri: new URL(issuer) },
  { issuer: 'acme', secret, audience: undefined },
])('is created without a fetch: $issuer', (options) => {
  const fetch = vi.fn();
  createVerifier({ ...options, fetch });
  expect(fetch).not.toHaveBeenCalled();
});

test('the JWKS is looked for under the issuer, through the given fetch', async () => {
  const broker = await startBroker();
  const fetch = vi.fn(async (_url: string) => Response.json({ keys: broker.published }));
  const iss = `${issuer}/sso/`;
  await broker.verifier({ issuer: iss, fetch }).verify(await broker.token({ iss, aud: iss }));
  expect(fetch.mock.calls[0]?.[0]).toBe(`${issuer}/sso/.well-known/jwks.json`);
});

test('middleware takes options or a verifier, not both or neither', () => {
  const verifier = createVerifier({ issuer, secret });
  expect(() => connectAuth({ verifier, audience: 'api' } as any)).toThrow('audience would be ignored');
  expect(() => connectAuth({ verifier: undefined } as any)).toThrow('verifier must come from');
  expect(() => connectAuth(undefined as any)).toThrow('issuer is required');
});
