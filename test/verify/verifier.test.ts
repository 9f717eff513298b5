import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { inspect } from 'node:util';
import { exportJWK, importJWK } from 'jose';
import { describe, expect, test } from 'vitest';
import { PUBLIC_KEY_ALGORITHMS, SECRET_ALGORITHMS } from '../../src/verify/algorithms.js';
import { codeOf, makeKey, refusal, START, startBroker } from './support.js';

const encode = (value: unknown) => Buffer.from(JSON.stringify(value)).toString('base64url');

describe('accepts', () => {
  test.each(PUBLIC_KEY_ALGORITHMS)('%s, from the JWKS and from a PEM', async (algorithm) => {
    const broker = await startBroker(algorithm);
    const token = await broker.token({ roles: ['staff'] });
    expect(await broker.verifier().verify(token)).toMatchObject({ sub: 'ada', roles: ['staff'] });
    await broker.verifier({ publicKey: broker.key.pem, algorithm }).verify(token);
    expect(broker.fetches).toBe(1);
  });

  test.each(['RS256', 'ES256', 'ES384', 'ES512', 'EdDSA'])(
    '%s as the default of its PEM',
    async (algorithm) => {
      const broker = await startBroker(algorithm);
      const publicKey = `${broker.key.pem}\n`.replaceAll('\n', '\r\n');
      await broker.verifier({ publicKey }).verify(await broker.token());
    },
  );

  test.each(SECRET_ALGORITHMS)('%s with a secret, and no other algorithm', async (algorithm) => {
    const broker = await startBroker();
    const secret = randomBytes(32).toString('hex');
    const verifier = broker.verifier({ secret, algorithm });
    for (const alg of SECRET_ALGORITHMS) {
      const verifying = verifier.verify(await broker.token({}, { alg, privateKey: Buffer.from(secret) }));
      if (alg === algorithm) await verifying;
      else expect(await codeOf(verifying)).toBe('algorithm_mismatch');
    }
  });

  test('an access token of the OAuth server', async () => {
    const broker = await startBroker();
    await broker.verifier().verify(await broker.token({}, broker.key, { typ: 'at+jwt' }));
  });

  test('the listed audiences in place of the issuer', async () => {
    const broker = await startBroker();
    const verifier = broker.verifier({ audience: ['api', 'spa'] });
    await verifier.verify(await broker.token({ aud: ['other', 'spa'] }));
    expect(await codeOf(verifier.verify(await broker.token()))).toBe('audience_mismatch');
  });

  test('the listed kinds in place of app', async () => {
    const broker = await startBroker();
    const verifier = broker.verifier({ kinds: ['client'] });
    await verifier.verify(await broker.token({ kind: 'client' }));
    expect(await codeOf(verifier.verify(await broker.token()))).toBe('kind_not_accepted');
  });

  test('an expired token only within the clock tolerance', async () => {
    const broker = await startBroker();
    const verifier = broker.verifier({ clockTolerance: 30 });
    const token = await broker.token({ exp: START - 29 });
    await verifier.verify(token);
    broker.seconds++;
    expect(await codeOf(verifier.verify(token))).toBe('token_expired');
  });
});

describe('refuses', () => {
  test.each([
    ['another issuer', { iss: 'other' }, 'issuer_mismatch'],
    ['another audience', { aud: 'other' }, 'audience_mismatch'],
    ['the session cookie', { kind: 'session', aud: 'urn:jwt-broker:session' }, 'audience_mismatch'],
    ['a session token with our audience', { kind: 'session' }, 'kind_not_accepted'],
    ['a client token', { kind: 'client' }, 'kind_not_accepted'],
    ['an exchanged token', { kind: 'exchanged' }, 'kind_not_accepted'],
    ['an assertion', { kind: 'assertion' }, 'kind_not_accepted'],
    ['no kind', { kind: undefined }, 'kind_not_accepted'],
    ['an expired token', { exp: START }, 'token_expired'],
    ['a token for later', { nbf: START + 1 }, 'token_not_yet_valid'],
    ['no iss', { iss: undefined }, 'claim_invalid'],
    ['no aud', { aud: undefined }, 'claim_invalid'],
    ['no exp', { exp: undefined }, 'claim_invalid'],
    ['no sub', { sub: undefined }, 'claim_invalid'],
    ['an empty sub', { sub: '' }, 'claim_invalid'],
    ['a numeric sub', { sub: 7 }, 'claim_invalid'],
    ['exp as text', { exp: 'never' }, 'claim_invalid'],
  ])('%s, with nothing of the token in the error', async (_name, claims, code) => {
    const broker = await startBroker();
    const token = await broker.token({ access_token: 'from-the-provider', ...claims });
    const error = await refusal(broker.verifier().verify(token));
    expect(error).toMatchObject({ code, status: 401 });
    const printed = inspect(error, { depth: null, showHidden: true });
    for (const part of [...token.split('.'), 'from-the-provider']) expect(printed).not.toContain(part);
  });

  test.each([
    ['nothing', undefined, 'token_missing'],
    ['an empty string', '', 'token_missing'],
    ['one part', 'abc', 'token_malformed'],
    ['five parts', 'a.b.c.d.e', 'token_malformed'],
    ['a header that is not JSON', 'abcd.abcd.abcd', 'token_malformed'],
    ['a null header', `${encode(null)}.e30.abcd`, 'token_malformed'],
    ['no alg', `${encode({ kid: 'k' })}.e30.abcd`, 'token_malformed'],
    [
      'an unknown crit',
      `${encode({ alg: 'ES256', kid: 'k', crit: ['x'], x: 1 })}.e30.abcd`,
      'token_malformed',
    ],
    ['no kid', `${encode({ alg: 'ES256' })}.e30.abcd`, 'key_unknown'],
    ['16 KB of noise', 'a'.repeat(16_384), 'token_malformed'],
    ['one byte more', 'a'.repeat(16_385), 'token_too_large'],
  ])('%s, without a fetch', async (_name, token, code) => {
    const broker = await startBroker();
    expect(await codeOf(broker.verifier().verify(token as string))).toBe(code);
    expect(broker.fetches).toBe(0);
  });

  test('alg none, with or without a signature', async () => {
    const broker = await startBroker();
    const unsigned = `${encode({ alg: 'none', kid: broker.key.kid })}.${(await broker.token()).split('.')[1]}.`;
    expect(await codeOf(broker.verifier().verify(unsigned))).toBe('token_malformed');
    expect(await codeOf(broker.verifier().verify(`${unsigned}abcd`))).toBe('algorithm_mismatch');
  });

  test('any algorithm but that of the key: HS256 with the public key, PS256 with the RS256 key', async () => {
    const broker = await startBroker('RS256');
    const { kid, pem, privateKey } = broker.key;
    for (const signer of [
      { kid, alg: 'HS256', privateKey: Buffer.from(pem) },
      { kid, alg: 'PS256', privateKey: await importJWK(await exportJWK(privateKey), 'PS256') },
    ]) {
      const token = await broker.token({}, signer);
      expect(await codeOf(broker.verifier().verify(token))).toBe('algorithm_mismatch');
      expect(await codeOf(broker.verifier({ publicKey: pem }).verify(token))).toBe('algorithm_mismatch');
    }
  });

  test('a changed payload', async () => {
    const broker = await startBroker();
    const [header, , signature] = (await broker.token()).split('.');
    const payload = (await broker.token({ sub: 'root' })).split('.')[1];
    expect(await codeOf(broker.verifier().verify(`${header}.${payload}.${signature}`))).toBe(
      'signature_invalid',
    );
  });

  test('a key that the token brings along', async () => {
    const broker = await startBroker();
    const stranger = await startBroker();
    const header = { jwk: stranger.key.jwk, jku: `${stranger.issuer}/.well-known/jwks.json` };
    const verifier = broker.verifier();
    expect(await codeOf(verifier.verify(await broker.token({}, stranger.key, header)))).toBe('key_unknown');
    expect(stranger.fetches).toBe(0);
  });

  test('another key under our kid', async () => {
    const broker = await startBroker();
    const token = await broker.token({}, { ...(await makeKey()), kid: broker.key.kid });
    expect(await codeOf(broker.verifier().verify(token))).toBe('signature_invalid');
  });

  test('another secret', async () => {
    const broker = await startBroker();
    const token = await broker.token({}, { alg: 'HS256', privateKey: randomBytes(32) });
    expect(await codeOf(broker.verifier({ secret: randomBytes(32) }).verify(token))).toBe(
      'signature_invalid',
    );
  });

  test('to judge with a damaged or weak public key', async () => {
    const broker = await startBroker('RS256');
    const damaged = broker.key.pem.split('\n').toSpliced(3, 1).join('\n');
    const weak = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({
      type: 'spki',
      format: 'pem',
    });
    for (const publicKey of [damaged, String(weak)]) {
      expect(await codeOf(broker.verifier({ publicKey }).verify(await broker.token()))).toBe(
        'keys_unavailable',
      );
    }
  });
});
