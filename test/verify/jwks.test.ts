import { randomBytes } from 'node:crypto';
import type { RequestListener, ServerResponse } from 'node:http';
import { exportJWK } from 'jose';
import { expect, test, vi } from 'vitest';
import type { VerifierOptions } from '../../src/verify/index.js';
import { codeOf, makeKey, refusal, startBroker } from './support.js';

async function withCachedKeys(options?: Partial<VerifierOptions>) {
  const broker = await startBroker();
  const verifier = broker.verifier(options);
  const token = await broker.token();
  await verifier.verify(token);
  return { broker, verifier, token };
}

test('concurrent first checks share one fetch', async () => {
  const broker = await startBroker();
  const verifier = broker.verifier();
  const token = await broker.token();
  await Promise.all(Array.from({ length: 50 }, () => verifier.verify(token)));
  expect(broker.fetches).toBe(1);
});

test('keys are cached for 300 s, after which a withdrawn key is refused', async () => {
  const { broker, verifier, token } = await withCachedKeys();
  broker.published = [];
  broker.seconds += 299;
  await verifier.verify(token);
  expect(broker.fetches).toBe(1);
  broker.seconds += 1;
  expect(await codeOf(verifier.verify(token))).toBe('key_unknown');
});

test('a clock set back does not prolong the cache', async () => {
  const { broker, verifier, token } = await withCachedKeys();
  broker.published = [];
  broker.seconds -= 3600;
  expect(await codeOf(verifier.verify(token))).toBe('key_unknown');
});

test('an unknown kid refetches at most every 5 s', async () => {
  const { broker, verifier } = await withCachedKeys();
  const next = await makeKey();
  const token = await broker.token({}, next);
  for (let second = 0; second < 15; second++) {
    expect(await codeOf(verifier.verify(token))).toBe('key_unknown');
    broker.seconds++;
  }
  expect(broker.fetches).toBe(3);
  broker.published.push(next.jwk);
  await verifier.verify(token);
});

test.each([
  [undefined, 3900],
  [60, 360],
  [0, 300],
])('with maxStale %s, keys outlast an outage until they are %i s old', async (maxStale, limit) => {
  const { broker, verifier, token } = await withCachedKeys({ maxStale });
  broker.goDown();
  broker.seconds += limit - 1;
  await verifier.verify(token);
  broker.seconds += 1;
  expect(await codeOf(verifier.verify(token))).toBe('keys_unavailable');
  broker.answer = undefined;
  broker.seconds += 5;
  await verifier.verify(token);
});

test('in a known outage, a check does not wait for the retry', async () => {
  const { broker, verifier, token } = await withCachedKeys({ fetchTimeout: 60 });
  broker.goDown();
  broker.seconds += 300;
  await verifier.verify(token);
  const retry = new Promise<ServerResponse>((resolve) => {
    broker.answer = (_request, response) => resolve(response);
  });
  broker.seconds += 5;
  await verifier.verify(token);
  (await retry).end('{"keys":[]}');
  await expect
    .poll(() => verifier.verify(token).catch((error) => error.code), { timeout: 30_000 })
    .toBe('key_unknown');
});

test('an unknown kid in an outage is a fault, and known keys still work', async () => {
  const { broker, verifier, token } = await withCachedKeys();
  broker.goDown();
  broker.seconds += 5;
  expect(await codeOf(verifier.verify(await broker.token({}, await makeKey())))).toBe('keys_unavailable');
  await verifier.verify(token);
});

test('a failed fetch is reported once and not repeated for 5 s, even if the listener throws', async () => {
  const onFetchError = vi.fn(() => {
    throw new Error('faulty listener');
  });
  const { broker, verifier, token } = await withCachedKeys({ onFetchError });
  broker.answer = (_request, response) => response.writeHead(500).end();
  broker.seconds += 300;
  await verifier.verify(token);
  broker.seconds += 4;
  await verifier.verify(token);
  expect(broker.fetches).toBe(2);
  expect(onFetchError).toHaveBeenCalledOnce();
});

test.each<[string, RequestListener, string, number?]>([
  ['a dropped connection', (request) => request.socket.destroy(), 'fetch failed'],
  ['an error status', (_, response) => response.writeHead(500).end(), 'status 500'],
  ['a redirect', (_, response) => response.writeHead(302, { location: '/next' }).end(), 'status 302'],
  ['HTML', (_, response) => response.end('<html>'), 'JSON'],
  ['other JSON', (_, response) => response.end('null'), 'no list of keys'],
  ['a list of PEMs', (_, response) => response.end('{"keys":["PEM"]}'), 'no public signing key'],
  ['an endless answer', (_, response) => response.write(' '.repeat(300_000)), 'larger than'],
  ['no answer', () => {}, 'timeout', 0.05],
  ['half an answer', (_, response) => response.write('{"keys":['), 'timeout', 0.05],
])('%s is a fault that names its cause', async (_name, answer, cause, fetchTimeout = 30) => {
  const broker = await startBroker();
  broker.answer = answer;
  const error = await refusal(broker.verifier({ fetchTimeout }).verify(await broker.token()));
  expect(error).toMatchObject({ code: 'keys_unavailable', status: 503 });
  expect(String(error.cause)).toContain(broker.issuer);
  expect(String(error.cause)).toContain(cause);
});

test('entries that are not public signing keys are skipped', async () => {
  const broker = await startBroker();
  const other = await makeKey();
  const secret = randomBytes(32);
  const entries = {
    encrypting: { ...other.jwk, use: 'enc' },
    withoutAlg: { ...other.jwk, alg: undefined },
    damaged: { ...other.jwk, x: 'AA' },
    private: { ...other.jwk, ...(await exportJWK(other.privateKey)) },
    secret: { kty: 'oct', k: secret.toString('base64url'), alg: 'HS256' },
    disguisedSecret: { kty: 'oct', k: secret.toString('base64url'), alg: 'ES256' },
  };
  broker.published.unshift(null, ...Object.entries(entries).map(([kid, jwk]) => ({ ...jwk, kid })));
  const verifier = broker.verifier();
  await verifier.verify(await broker.token());
  for (const kid of Object.keys(entries)) {
    const signer = kid === 'secret' ? { alg: 'HS256', privateKey: secret } : other;
    expect(await codeOf(verifier.verify(await broker.token({}, { ...signer, kid })))).toBe('key_unknown');
  }
});
