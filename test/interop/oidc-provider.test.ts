import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';
import { expect, test } from 'vitest';
import { expectFailure, subject } from '../providers/support.js';
import { serve } from '../support/basics.js';
import { ROOT, startBroker } from '../support/broker.js';
import { relyingParty, WEB_CLIENT } from '../support/relying-party.js';

// Characters that Basic authentication must escape.
const SECRET = `${randomUUID()} +/=:%&`;
const ACCOUNT = {
  sub: 'ada',
  name: 'Ada Example',
  email: 'ada@example.com',
  email_verified: true,
  groups: ['ops'],
};
const jwk = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });

async function start(client_auth: 'basic' | 'post', changes = {}, settings = {}) {
  const person = {
    cancels: false,
    account: ACCOUNT as typeof ACCOUNT | undefined,
    hint: undefined as unknown,
  };
  const { url: issuer } = await serve(async (request, response) => {
    if (!request.url!.startsWith('/interaction/')) return provider.callback()(request, response);
    if (person.cancels) return provider.interactionFinished(request, response, { error: 'access_denied' });
    person.hint = (await provider.interactionDetails(request, response)).params.login_hint;
    const grant = new provider.Grant({ accountId: ACCOUNT.sub, clientId: 'broker' });
    grant.addOIDCScope('openid email profile offline_access');
    const result = { login: { accountId: ACCOUNT.sub }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  });
  const client = { client_id: 'broker', client_secret: SECRET };
  const provider = new Provider(issuer, {
    clients: [
      {
        ...client,
        redirect_uris: [`${ROOT}/callback/corp`],
        grant_types: ['authorization_code', 'refresh_token'],
        token_endpoint_auth_method: `client_secret_${client_auth}`,
      },
    ],
    clientAuthMethods: [`client_secret_${client_auth}`],
    pkce: { required: () => true },
    jwks: { keys: [jwk] },
    cookies: { keys: [randomUUID()] },
    claims: { email: ['email', 'email_verified'], profile: ['name', 'groups'] },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, RefreshToken: 600, Session: 600 },
    rotateRefreshToken: true,
    findAccount: (_, accountId) => person.account && { accountId, claims: () => person.account! },
  });
  const broker = await startBroker({
    providers: { corp: { type: 'oidc', issuer, ...client, ...changes } },
    ...settings,
  });
  return { broker, person, issuer, provider };
}

test.each(['basic', 'post'] as const)('signs in with %s client authentication and PKCE', async (method) => {
  const { broker, issuer } = await start(method);
  const { claims } = await broker.signIn('corp');
  expect(claims).toMatchObject({
    sub: subject('corp:ada'),
    name: ACCOUNT.name,
    email: ACCOUNT.email,
    groups: ['corp:ops'],
  });

  const userinfo = await fetch(`${issuer}/me`, {
    headers: { authorization: `Bearer ${claims.access_token}` },
  });
  expect(await userinfo.json()).toEqual(ACCOUNT);
});

test.each([
  [{ pkce: false }, 'PKCE'],
  [{ client_secret: 'the-wrong-secret' }, 'invalid_client'],
])('is refused with %j', async (changes, cause) => {
  const { broker } = await start('basic', changes);
  expectFailure(broker, await broker.attempt('corp'), 'provider_rejected', cause);
});

test('a cancel says so, and the next try works', async () => {
  const { broker, person } = await start('basic');
  const visitor = broker.visitor();
  person.cancels = true;
  expectFailure(broker, await broker.attempt('corp', {}, visitor), 'sign_in_cancelled', 'access_denied');
  person.cancels = false;
  await broker.signIn('corp', {}, visitor);
});

async function startWithClient() {
  // oidc-provider drops offline_access from a request without prompt=consent.
  const offline = {
    scopes: ['openid', 'email', 'profile', 'offline_access'],
    parameters: { prompt: 'consent' },
  };
  const world = await start('basic', offline, { clients: WEB_CLIENT });
  return { ...world, web: await relyingParty(world.broker) };
}

test("a client's refresh shows changed groups, through refresh tokens that rotate", async () => {
  const { broker, person, provider, web } = await startWithClient();
  const spent = new Set<string>();
  provider.on('refresh_token.consumed', ({ jti }) => spent.add(jti));
  let tokens = await web.signIn(broker.visitor(), { provider: 'corp' });
  for (const group of ['dev', 'sales', 'support']) {
    person.account = { ...ACCOUNT, groups: [group] };
    tokens = await web.refresh(tokens);
    expect(tokens.claims()!.groups).toEqual([`corp:${group}`]);
  }
  expect(spent.size).toBe(3);
});

test('a removed account loses access at the next refresh', async () => {
  const { broker, person, web } = await startWithClient();
  const tokens = await web.signIn(broker.visitor(), { provider: 'corp', scope: 'openid offline_access' });
  expect((await broker.check(tokens.access_token)).status).toBe(200);
  person.account = undefined;
  await expect(web.refresh(tokens)).rejects.toMatchObject({ error: 'invalid_grant' });
  expect((await broker.check(tokens.access_token)).status).toBe(401);
});

test("a client's login_hint is passed on", async () => {
  const { broker, person, web } = await startWithClient();
  await web.signIn(broker.visitor(), { provider: 'corp', login_hint: 'ada+work@example.com' });
  expect(person.hint).toBe('ada+work@example.com');
});
