import { expect, test } from 'vitest';
import { startOAuth2 } from '../support/stand-ins/oauth2.js';
import { connect, numbered, subject } from './support.js';

const forum = (changes = {}, dialect = {}) => connect(startOAuth2(dialect), 'forum', changes);

test('maps nested fields', async () => {
  expect(await (await forum()).claims()).toMatchObject({
    sub: subject('forum:42'),
    name: 'Ada Example',
    email: 'ada@example.com',
    groups: ['forum:ops'],
  });
});

test('says which key to set when the id is elsewhere', async () => {
  await (await forum({ claims: undefined })).rejected('has no "id"; set claims.id');
});

test('the standard flag does not vouch for a mapped address', async () => {
  const { claims, standIn } = await forum({ claims: { email: 'contact' } });
  const body = { id: 1, email: 'a@example.com', email_verified: true, contact: 'boss@example.com' };
  standIn.intercept('/api/me', { body });
  expect(await claims()).not.toHaveProperty('email');
});

test.each([
  [{ client_auth: 'basic' }, { clientAuth: ['basic'] }],
  [
    { client_auth: 'none', client_secret: undefined },
    { clientAuth: ['none'], pkce: 'required' },
  ],
  [{ pkce: false }, { pkce: 'refused' }],
])('%j suits a provider with %j', async (changes, dialect) => {
  await (await forum(changes, dialect)).claims();
});

test('iss is compared only with a configured issuer', async () => {
  const dialect = { callback: { iss: 'https://forum.example.com' } };
  await (await forum({}, dialect)).claims();
  await (await forum({ issuer: 'https://forum.example.com' }, dialect)).claims();
  await (await forum({ issuer: 'https://other.example.com' }, dialect)).rejected('"iss"');
});

test.each([
  ['a form', ({ access_token }) => `access_token=${access_token}&expires_in=60`],
  ['no token type', ({ access_token }) => ({ access_token })],
  ['nulls', (body) => ({ ...body, refresh_token: null, scope: null, expires_in: null, error: null })],
  ['a lifetime as text and scopes as a list', (body) => ({ ...body, expires_in: '60', scope: ['profile'] })],
  ['an ID token that nothing can check', (body) => ({ ...body, id_token: 'not.a.jwt' })],
])('takes a token answer with %s', async (_, change) => {
  const { claims, standIn } = await forum();
  standIn.intercept('/token', ({ body }) => ({
    body: change(body),
    headers: { 'content-type': 'text/plain' },
  }));
  expect(await claims()).toMatchObject({ sub: subject('forum:42'), token_type: 'bearer' });
});

test.each([
  ['no token', () => ({ body: {} }), 'access_token'],
  ['a page', () => ({ body: '<html>' }), 'access_token'],
  ['a token that is no text', () => ({ body: { access_token: 7 } }), 'access_token'],
  ['a token beside an error', ({ body }) => ({ body: { ...body, error: 'invalid_grant' } }), 'invalid_grant'],
  ['a token under HTTP 400', ({ body }) => ({ status: 400, body }), 'HTTP 400'],
])('refuses a token answer with %s', async (_, change, cause) => {
  const { rejected, standIn } = await forum();
  standIn.intercept('/token', change);
  await rejected(cause);
});

test.each([
  'null',
  '""',
  '" "',
  'true',
  '{}',
  '[1]',
  '1.5',
  '9007199254740993',
  '"a\\nb"',
  '"\\ud800"',
  `"${'x'.repeat(513)}"`,
])('refuses a bad id (case %#)', async (id) => {
  const { rejected, standIn } = await forum();
  standIn.intercept('/api/me', { body: `{"data":{"id":${id}}}` });
  await rejected('no subject can be made');
});

test.each([
  ['[]', 'JSON object'],
  ['<html>', 'with JSON'],
  [{ data: { id: 1, teams: [{ name: 'ops' }] } }, 'not a list of names'],
  [{ data: { id: 1, teams: numbered('g', 20_001) } }, 'more than 20000 groups'],
])('refuses a bad user answer (case %#)', async (body, cause) => {
  const { rejected, standIn } = await forum();
  standIn.intercept('/api/me', { body });
  await rejected(cause);
});

test.each([['ada@evil.example@example.com'], ['ada@example.com\n'], [['ada@example.com']]])(
  'leaves out the odd address %j',
  async (mail) => {
    const { claims, standIn } = await forum();
    standIn.person.mail = mail;
    expect(await claims()).not.toHaveProperty('email');
  },
);

test('tidies a name, and leaves out a picture that is no web address', async () => {
  const { claims, standIn } = await forum({ claims: undefined });
  standIn.intercept('/api/me', {
    body: { id: 1, name: `Ada\n${'x'.repeat(300)}`, picture: 'javascript:void 0' },
  });
  const { name, picture } = await claims();
  expect([name, picture]).toEqual([`Ada ${'x'.repeat(196)}`, undefined]);
});
