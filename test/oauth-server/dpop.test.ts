import { expect, test } from 'vitest';
import { connectAuth, createVerifier } from '../../src/verify/index.js';
import { serve } from '../support/basics.js';
import { ROOT } from '../support/broker.js';
import { bearer } from '../support/guarded.js';
import { fetchVia } from '../support/network.js';
import { newProver, startOAuth } from '../support/oauth.js';

const TOKEN_URL = `${ROOT}/oauth/token`;
const APP = 'https://app.example.com';

async function bound(settings = {}) {
  const world = await startOAuth(settings);
  const prove = await newProver();
  const { redeem, visit } = await world.authorize('spa');
  const tokens = await redeem(visit, {}, { dpop: await prove('POST', TOKEN_URL) });
  const token = tokens.access_token;
  const options = { issuer: ROOT, fetch: fetchVia(world.broker.origins) };
  const sent = (dpop: string) => ({ authorization: `DPoP ${token}`, dpop });

  /** None of these is a request for GET /orders by the token's holder. */
  async function wrongRequests(origin: string) {
    const url = `${origin}/orders`;
    const now = Math.floor(Date.now() / 1000);
    const proofs = await Promise.all([
      prove('POST', url, token),
      prove('GET', `${origin}/other`, token),
      prove('GET', 'https://other.example.com/orders', token),
      prove('GET', url),
      prove('GET', url, 'another token'),
      prove('GET', url, token, { iat: now - 90 }),
      prove('GET', url, token, { iat: now + 90 }),
      prove('GET', url, token, { jti: undefined }),
      prove('GET', url, token, {}, { typ: 'JWT' }),
      (await newProver())('GET', url, token),
      'text',
    ]);
    const unbound = (await world.tokens()).access_token;
    return [
      ...proofs.map(sent),
      bearer(token),
      { ...bearer(token), dpop: await prove('GET', url, token) },
      { authorization: `DPoP ${token}` },
      { cookie: `jwt_token=${token}`, dpop: await prove('GET', url, token) },
      { authorization: `DPoP ${unbound}`, dpop: await prove('GET', url, unbound) },
    ];
  }
  return { ...world, prove, tokens, token, options, sent, wrongRequests };
}

test('the guard takes a bound token only with a fresh proof for this request', async () => {
  const world = await bound({
    routes: [{ path: '/orders/secret', access: [{ allow: { roles: 'x' } }] }, { access: 'signed_in' }],
  });
  const { prove, token, sent } = world;
  expect(world.tokens.token_type).toBe('DPoP');
  const good = sent(await prove('GET', `${APP}/orders`, token));
  expect([
    (await world.ask('/orders?page=2', good)).status,
    (await world.ask('/orders', good)).status,
  ]).toEqual([200, 401]);
  for (const [index, headers] of (await world.wrongRequests(APP)).entries())
    expect((await world.ask('/orders', headers)).status, `request ${index}`).toBe(401);
  const denied = sent(await prove('GET', `${APP}/orders/secret`, token));
  expect([
    (await world.ask('/orders/secret', denied)).status,
    (await world.ask('/orders/secret', denied)).status,
  ]).toEqual([403, 403]);
  expect((await world.broker.check(token)).status).toBe(401);
});

test('so does the library', async () => {
  const world = await bound();
  const { prove, token, sent, options } = world;
  const guard = connectAuth(options);
  const api = await serve((request, response) => guard(request, response, () => response.end()));
  const statusOf = async (headers) => (await fetch(`${api.url}/orders?page=2`, { headers })).status;
  const good = sent(await prove('GET', `${api.url}/orders`, token));
  expect([await statusOf(good), await statusOf(good)]).toEqual([200, 401]);
  for (const [index, headers] of (await world.wrongRequests(api.url)).entries())
    expect(await statusOf(headers), `request ${index}`).toBe(401);

  const request = { method: 'GET', url: APP, proof: await prove('GET', APP, token) };
  await expect(createVerifier(options).verify(token)).rejects.toMatchObject({ code: 'proof_missing' });
  await expect(
    createVerifier({ ...options, spendProof: () => false }).verify(token, request),
  ).rejects.toMatchObject({ code: 'proof_invalid' });
  await expect(
    createVerifier({ ...options, spendProof: () => Promise.reject(new Error('down')) }).verify(
      token,
      request,
    ),
  ).rejects.toMatchObject({ status: 503 });

  const pinned = connectAuth({ ...options, origin: APP });
  const behindProxy = await serve((request, response) => pinned(request, response, () => response.end()));
  const statuses = [APP, behindProxy.url].map(
    async (origin) =>
      (await fetch(behindProxy.url, { headers: sent(await prove('GET', origin, token)) })).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 401]);
});

test("userinfo and a public client's refresh need the same key, and a proof works once", async () => {
  const world = await bound({ clients: { web: { require_dpop: true } } });
  const { prove, token, tokens } = world;
  const headers = world.sent(await prove('GET', `${ROOT}/oauth/userinfo`, token));
  const userinfo = async () => (await world.broker.fetch('/oauth/userinfo', { headers })).status;
  expect([(await world.userinfo(token)).status, await userinfo(), (await userinfo()) === 200]).toEqual([
    401,
    200,
    false,
  ]);
  for (const wrong of [{}, { dpop: await (await newProver())('POST', TOKEN_URL) }])
    expect((await world.refresh(tokens, 'spa', {}, wrong)).error).toBe('invalid_grant');
  const dpop = await prove('POST', TOKEN_URL);
  const next = await world.refresh(tokens, 'spa', {}, { dpop });
  expect([next.token_type, (await world.refresh(next, 'spa', {}, { dpop })).error]).toEqual([
    'DPoP',
    'invalid_dpop_proof',
  ]);
  expect((await (await world.authorize('web')).redeem()).error).toBe('invalid_grant');
});

test("an assertion is not bound, and an app's own DPoP token does not stand in the cookie's way", async () => {
  const world = await bound({ routes: [{ access: 'signed_in', assertion: true }] });
  const { headers } = await world.ask('/', world.sent(await world.prove('GET', APP, world.token)));
  await createVerifier({ ...world.options, audience: APP, kinds: ['assertion'] }).verify(
    headers['x-auth-request-assertion'],
  );
  expect(
    (
      await world.ask('/', {
        authorization: 'DPoP its-own',
        ...world.cookieOf((await world.password()).visitor),
      })
    ).status,
  ).toBe(200);
});
