import { describe, expect, test } from 'vitest';
import { startGitHub } from '../support/stand-ins/github.js';
import { connect, documented, numbered, subject } from './support.js';

const github = (changes = {}, options = {}) => connect(startGitHub(options), 'github', changes);
const onPage =
  (page: string, reply) =>
  (usual, { query }) =>
    query.get('page') === page ? reply : usual;

test('gives the numeric id, the primary address, organisations and teams', async () => {
  const { claims, standIn } = await github();
  expect(await claims()).toMatchObject({
    sub: subject('github:583231'),
    name: 'The Octocat',
    preferred_username: 'octocat',
    picture: 'https://avatars.githubusercontent.com/u/583231',
    email: 'octocat@example.com',
    groups: ['github:acme', 'github:acme/platform'],
    access_token: expect.stringMatching(/^gho_/),
  });
  expect(standIn.asked().code_challenge_method).toBe('S256');
});

test('the documented rule keeps other organisations out', async () => {
  const { claims, fails, standIn } = await connect(
    startGitHub(),
    'github',
    {},
    { settings: documented('github', '') },
  );
  await claims();
  Object.assign(standIn.person, { organisations: ['acme-fans'], teams: ['acme-fans/acme'] });
  await fails('access_denied', 'no rule');
});

test('a new login keeps the subject, unless subject_from is login', async () => {
  const byId = await github();
  byId.standIn.person.login = 'renamed';
  expect((await byId.claims()).sub).toBe(subject('github:583231'));
  const byLogin = await github({ subject_from: 'login' });
  expect((await byLogin.claims()).sub).toBe(subject('github:octocat'));
});

test('neither an unverified primary address nor the public one is used', async () => {
  const { claims, standIn } = await github();
  standIn.person.emails[1].verified = false;
  standIn.person.publicEmail = 'boss@example.com';
  expect(await claims()).not.toHaveProperty('email');
  standIn.withheld = ['user:email'];
  expect(await claims()).not.toHaveProperty('email');
});

test('groups are read only with a scope that allows it', async () => {
  const byDefault = await github({ scopes: undefined });
  expect(await byDefault.claims()).not.toHaveProperty('groups');
  expect(byDefault.standIn.asked().scope).toBe('read:user user:email');

  const broad = await github({ scopes: 'user,repo' });
  expect((await broad.claims()).groups).toHaveLength(2);
  broad.standIn.withheld = ['user'];
  expect(await broad.claims()).not.toHaveProperty('groups');
});

test('asks for the account chooser when the app does', async () => {
  const { claims, standIn } = await github();
  await claims({ prompt: 'login' });
  expect(standIn.asked().prompt).toBe('select_account');
});

test('Enterprise Server has its API under /api/v3, and its addresses need trust_email', async () => {
  const server = 'https://git.example.com';
  const plain = await github({ base_url: `${server}/` }, { server });
  expect(await plain.claims()).not.toHaveProperty('email');
  const trusting = await github({ base_url: server, trust_email: true }, { server });
  expect(await trusting.claims()).toMatchObject({ email: 'octocat@example.com', groups: { length: 2 } });
});

describe('a GitHub App', () => {
  test('gives the address, and organisations by way of teams, and keeps its refresh token', async () => {
    const claims = await (await github({}, { app: { emails: true, members: true } })).claims();
    expect(claims).toMatchObject({
      email: 'octocat@example.com',
      groups: ['github:acme', 'github:acme/platform'],
      access_token: expect.stringMatching(/^ghu_/),
    });
    expect(JSON.stringify(claims)).not.toContain('ghr_');
  });

  test.each([undefined, 'user'])('without permissions and with scopes %s still signs in', async (scopes) => {
    const claims = await (await github({ scopes }, { app: { emails: false, members: false } })).claims();
    expect([claims.sub, claims.email, claims.groups]).toEqual([
      subject('github:583231'),
      undefined,
      undefined,
    ]);
  });

  test('fails when groups are wanted and it may not read them', async () => {
    await (await github({}, { app: { emails: true, members: false } })).rejected(
      '/user/teams answered HTTP 403',
    );
  });

  test('does not take a rate limit or a refused second page for a missing permission', async () => {
    const { standIn, unavailable, rejected } = await github({}, { app: { emails: true, members: true } });
    standIn.intercept('/user/emails', { status: 403, headers: { 'x-ratelimit-remaining': '0' } });
    await unavailable('rate limit');
    standIn.person.emails = numbered('a@example.com', 101).map((email) => ({ email }));
    standIn.intercept('/user/emails', onPage('2', { status: 403 }));
    await rejected('for page 2');
  });
});

describe('lists', () => {
  async function withLongLists() {
    const connected = await github();
    Object.assign(connected.standIn.person, {
      organisations: numbered('o', 201),
      teams: numbered('o0/t', 101),
    });
    return connected;
  }

  test('are read to the last page', async () => {
    const { broker, claims } = await withLongLists();
    await broker.restart({ sign_in: { rules: [{ keep_groups: ['github:o200', 'github:o0/t100'] }] } });
    expect((await claims()).groups).toEqual(['github:o200', 'github:o0/t100']);
  });

  test.each([
    ['/user/orgs', { status: 502 }, 'provider_unavailable', 'HTTP 502 for page 2'],
    ['/user/teams', { status: 429 }, 'provider_unavailable', 'rate limit'],
    ['/user/orgs', { status: 404 }, 'provider_rejected', 'HTTP 404 for page 2'],
    ['/user/orgs', { body: '[{"login":"o1' }, 'provider_rejected', 'did not answer with JSON'],
    ['/user/orgs', { body: { message: 'no' } }, 'provider_rejected', 'did not answer with a list'],
    ['/user/teams', { body: [{ slug: 'orphan' }] }, 'provider_rejected', 'has no login'],
  ] as const)('fail when page 2 of %s is %j', async (path, reply, code, cause) => {
    const { standIn, fails } = await withLongLists();
    standIn.intercept(path, onPage('2', reply));
    await fails(code, cause);
  });

  test.each([
    ['https://github.com/more', 'another host'],
    ['https://api.github.com/user/orgs', 'more than 100 pages'],
  ])('fail when the next page is always %s', async (next, cause) => {
    const { standIn, rejected } = await github();
    standIn.intercept('/user/orgs', { body: [], headers: { link: `<${next}>; rel="next"` } });
    await rejected(cause);
    expect(standIn.callsTo('/more')).toEqual([]);
  });

  test.each(['/user/emails', '/user/orgs', '/user/teams'])(
    'fail when %s is refused despite its scope',
    async (path) => {
      const { standIn, rejected } = await github();
      standIn.intercept(path, { status: 403 });
      await rejected(`${path} answered HTTP 403`);
    },
  );
});

test.each([
  { status: 403, headers: { 'x-ratelimit-remaining': '0' } },
  { status: 403, headers: { 'retry-after': '60' } },
  { status: 403, body: { message: 'You have exceeded a secondary rate limit' } },
  { status: 429 },
])('the rate limit %j passes by itself', async (reply) => {
  const { standIn, unavailable, claims } = await github();
  const lift = standIn.intercept('/user', reply);
  await unavailable('rate limit reached');
  lift();
  await claims();
});

test('errors that come with HTTP 200 are errors', async () => {
  await (await github({ client_secret: 'the-wrong-secret' })).rejected(
    /incorrect_client_credentials; check client_id/,
  );
  const { standIn, rejected } = await github();
  standIn.callback.code = 'not-the-code';
  await rejected('bad_verification_code');
  standIn.intercept('/access_token', { body: 'error=redirect_uri_mismatch' });
  await rejected('register the callback URL');
});

test("a callback's iss may be absent, but not another's", async () => {
  const { standIn, claims, rejected } = await github();
  standIn.callback.iss = undefined;
  await claims();
  standIn.callback.iss = 'https://gitlab.com';
  await rejected('"iss"');
  expect(standIn.callsTo('/access_token')).toHaveLength(1);
});
