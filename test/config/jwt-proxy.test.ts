import { expect, test } from 'vitest';
import { parse, problemsOf } from './support.js';

const MIGRATED = {
  root_uri: 'https://a.example/jwt-proxy',
  redirect_uri: { uri: 'https://app.example/' },
  jwt: { signing_method: 'RS512', lifetime: 600, issuer: 'me', audience: 'you' },
  providers: [
    { name: 'github', client_id: '0123', client_secret: '1e5', scopes: ['user', 'read:org', 'gist'] },
  ],
};

test.each([
  ['rootUri', 'redirectUri', 'clientId', 'clientSecret'],
  ['rootURI', 'redirectURI', 'clientID', 'clientsecret'],
  ['root_uri', 'redirect_uri', 'client_id', 'client_secret'],
])('a whole file with %s, %s, %s and %s is read', (root, redirect, id, secret) => {
  const config = parse(`${root}: https://a.example/jwt-proxy
${redirect}: https://app.example/
wwwRootDir: www
jwt:
  signingMethod: RS512
  expirySeconds: 600
  issuer: me
  audience: you
  subject: someone
  privateRSAKey:
  privateRSAKeyPath: certs/private.pem
  publicRSAKeyPath: ""
providers:
  github:
    ${id}: 0123
    ${secret}: 1e5
    scopes:
      - user,read:org gist
  google:
    ${id}:
    ${secret}:
    scopes: [profile]`);
  expect(config).toMatchObject(MIGRATED);
  expect([config.jwt.private_key, config.jwt.public_key]).toEqual([
    { path: '/srv/broker/certs/private.pem' },
    undefined,
  ]);
  expect(config.warnings).toEqual([
    'config.yml:3: wwwRootDir: is a jwt-proxy setting and is ignored',
    'config.yml:9: jwt.subject: is a jwt-proxy setting and is ignored',
    'config.yml:19: providers.google: has no client_id or client_secret and is left out',
  ]);
});

test.each([
  ['alone', ''],
  ['over a file of blanks', 'rootUri:\nproviders:\n  github:\n    clientId:\n    clientSecret:\n    scopes:'],
])('its variables work %s', (_, yaml) => {
  const config = parse(yaml, {
    ROOTURI: 'https://a.example/jwt-proxy',
    REDIRECTURI: 'https://app.example/',
    JWT_SIGNINGMETHOD: 'RS512',
    JWT_EXPIRYSECONDS: '600',
    JWT_ISSUER: 'me',
    JWT_AUDIENCE: 'you',
    JWT_SUBJECT: 'someone',
    PROVIDERS_GITHUB_CLIENTID: '0123',
    PROVIDERS_GITHUB_CLIENTSECRET: '1e5',
    PROVIDERS_GITHUB_SCOPES: 'user read:org,gist',
  });
  expect(config).toMatchObject({
    ...MIGRATED,
    warnings: ['JWT_SUBJECT: is a jwt-proxy setting and is ignored'],
  });
});

const PEM = '-----BEGIN X-----';
test.each(
  ['public', 'private'].flatMap((half) => [
    [`${half}KeyPath`, `${half}_key`, '/k.pem', { path: '/k.pem' }],
    [`${half}RSAKeyPath`, `${half}_key`, '/k.pem', { path: '/k.pem' }],
    [`${half}RSAKey`, `${half}_key`, PEM, { inline: PEM }],
  ]),
)('jwt.%s is jwt.%s, in the file and as a variable', (old, name, value, source) => {
  expect(parse(`jwt: { ${old}: "${value}" }`).jwt[name]).toEqual(source);
  expect(parse('', { [`JWT_${old.toUpperCase()}`]: value }).jwt[name]).toEqual(source);
});

test('our own variable wins over the old one', () => {
  expect(parse('', { ROOT_URI: 'https://new.example', ROOTURI: 'https://old.example' }).root_uri).toBe(
    'https://new.example',
  );
});

test('problems point at the line of the old spelling, and two spellings of one key are refused', () => {
  expect(problemsOf('jwt:\n  expirySeconds: soon\n  private_key: a\n  privateKeyPath: b')).toEqual([
    expect.stringContaining('config.yml:2: jwt.lifetime: must be a duration'),
    'config.yml:4: jwt.privateKeyPath: sets private_key a second time; keep one of the two',
  ]);
});
