import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';
import { expect, test } from 'vitest';
import { expectFailure, subject } from '../providers/support.js';
import { serve } from '../support/basics.js';
import { ROOT, startBroker } from '../support/broker.js';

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

async function start(client_auth: 'basic' | 'post', changes = {}) {
  const person = { cancels: false };
  const { url: issuer } = await serve(async (request, response) => {
    if (!request.url!.startsWith('/interaction/')) return provider.callback()(request, response);
    if (person.cancels) return provider.interactionFinished(request, response, { error: 'access_denied' });
    const grant = new provider.Grant({ accountId: ACCOUNT.sub, clientId: 'broker' });
    grant.addOIDCScope('openid email profile');
    const result = { login: { accountId: ACCOUNT.sub }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  });
  const client = { client_id: 'broker', client_secret: SECRET };
  const provider = new Provider(issuer, {
    clients: [
      {
        ...client,
        redirect_uris: [`${ROOT}/callback/corp`],
        token_endpoint_auth_method: `client_secret_${client_auth}`,
      },
    ],
    clientAuthMethods: [`client_secret_${client_auth}`],
    pkce: { required: () => true },
    jwks: { keys: [jwk] },
    cookies: { keys: [randomUUID()] },
    claims: { email: ['email', 'email_verified'], profile: ['name', 'groups'] },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_, accountId) => ({ accountId, claims: () => ACCOUNT }),
  });
  const broker = await startBroker({ providers: { corp: { type: 'oidc', issuer, ...client, ...changes } } });
  return { broker, person, issuer };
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
