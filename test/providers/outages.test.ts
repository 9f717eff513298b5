import { expect, test } from 'vitest';
import { startBroker } from '../support/broker.js';
import { startOpenId } from '../support/stand-ins/openid.js';
import { connect, expectFailure, register, subject } from './support.js';

const DISCOVERY = '/openid-configuration';
const ENDPOINTS = [DISCOVERY, '/token', '/jwks', '/userinfo'];
const corp = (changes = {}, dialect = {}) => connect(startOpenId(dialect), 'corp', changes);

test('of two providers of one type, the one that is down affects only itself, and recovers', async () => {
  const issuer = 'https://partner.example.com';
  const [ours, theirs] = [await startOpenId(), await startOpenId({ issuer })];
  const providers = {
    corp: register(ours, 'corp'),
    partner: register(theirs, 'partner', { issuer }, 'corp'),
  };
  await theirs.stop();
  const broker = await startBroker({ providers }, { origins: { ...ours.origins, ...theirs.origins } });

  for (const cause of [`discovery at ${issuer} failed`, `${issuer}/token`]) {
    const visitor = broker.visitor();
    const stopAt = /\/callback\//;
    const visit = await visitor.go(`${broker.root}/login/partner`, { stopAt });
    await theirs.stop();
    const page = visit.location ? await visitor.request(visit.location) : visit;
    expectFailure(broker, page, 'provider_unavailable', cause);
    expect((await broker.signIn('corp')).claims.sub).toBe(subject('corp:user-1'));

    await theirs.start();
    expect((await broker.signIn('partner')).claims.sub).toBe(subject('partner:user-1'));
  }
});

test.each(ENDPOINTS)('a 503 from %s fails the sign-in, and is not remembered', async (endpoint) => {
  const { standIn, unavailable, claims } = await corp();
  const mend = standIn.intercept(endpoint, { status: 503 });
  await unavailable('HTTP 503');
  mend();
  await claims();
});

test('discovery is read once an hour, and outlives a failure', async () => {
  const { broker, standIn, claims } = await corp();
  await claims();
  await claims();
  expect(standIn.callsTo(DISCOVERY)).toHaveLength(1);
  broker.clock.advance(3600);
  standIn.intercept(DISCOVERY, { status: 500 });
  await claims();
  expect(standIn.callsTo(DISCOVERY).length).toBeGreaterThan(1);
});

test.each([
  [{ issuer: 'https://sso.example.com/other' }, 'calls itself "https://sso.example.com/other"'],
  [{ jwks_uri: undefined }, 'no usable jwks_uri'],
  [{ token_endpoint: 'token' }, 'no usable token_endpoint'],
])('a discovery document with %j is refused', async (metadata, cause) => {
  await (await corp({}, { metadata })).rejected(cause);
});

test.each([
  ['never starts', () => new Promise<never>(() => {})],
  ['never ends', { body: '{', stalls: true }],
])('an answer that %s meets the time limit', async (_, reply) => {
  const { standIn, unavailable } = await corp({ timeout: 1 });
  standIn.intercept(DISCOVERY, reply);
  await unavailable('no answer within 1 s');
});

test.each(ENDPOINTS)('an answer from %s over 2 MB is not read', async (endpoint) => {
  const { standIn, unavailable } = await corp();
  standIn.intercept(endpoint, ({ body }) => ({ body: { ...body, padding: 'x'.repeat(2 ** 21) } }));
  await unavailable('larger than 2048 KB');
});

test.each(ENDPOINTS)('a redirect from %s is not followed', async (endpoint) => {
  const { standIn, rejected } = await corp();
  standIn.intercept(endpoint, { status: 307, headers: { location: `${standIn.url}/moved` } });
  await rejected('HTTP 307');
  expect(standIn.callsTo('/moved')).toEqual([]);
});

test('plain http needs allow_http', async () => {
  const issuer = 'http://sso.example.com';
  await expect(corp({ issuer }, { issuer })).rejects.toThrow('plain http:// is allowed only on loopback');
  await (await corp({ issuer, allow_http: true }, { issuer })).claims();
});

test.each(['authorization_endpoint', 'token_endpoint', 'jwks_uri', 'userinfo_endpoint'])(
  'a discovered %s on plain http is not used',
  async (name) => {
    const { broker, standIn, unavailable } = await corp(
      {},
      { metadata: { [name]: 'http://sso.example.com/plain' } },
    );
    broker.origins['http://sso.example.com'] = standIn.url;
    await unavailable('is not https');
    expect(standIn.callsTo('/plain')).toEqual([]);
  },
);

// `connect` looks for the secrets in the log and on the page.
test.each([
  [
    '/token',
    (echo) => ({ status: 400, body: { error: 'invalid_request', error_description: echo } }),
    'invalid_request',
  ],
  ['/token', (echo) => ({ status: 400, body: { error: echo } }), 'it answered'],
  ['/token', (echo) => ({ body: `{"access_token": ${echo}` }), 'access_token'],
  ['/userinfo', (echo) => ({ status: 401, body: echo, headers: { 'www-authenticate': echo } }), 'HTTP 401'],
  ['/userinfo', (echo) => ({ body: echo }), 'JSON'],
])('secrets that %s echoes are not shown (case %#)', async (endpoint, reply, cause) => {
  // A secret that does not look like one.
  const { standIn, rejected } = await corp({ client_secret: 'open sesame' });
  standIn.client.secret = 'open sesame';
  standIn.intercept(endpoint, () => reply(standIn.secrets.join(' ')));
  await rejected(cause);
});
