import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { parseConfig } from '../../src/index.js';

const client = { client_id: 'id', client_secret: 'secret' };
const oidc = { ...client, issuer: 'https://sso.example.com' };

test.each([
  [{ GitHub: { ...client, type: 'github' } }, 'only lower-case letters'],
  [{ broker: { ...client, type: 'github' } }, 'reserved'],
  [{ corp: client }, 'corp.type: is required'],
  [{ corp: { ...client, type: 'githb' } }, 'unknown type'],
  [{ github: 'yes' }, 'must be a map'],
  [{ github: { client_id: 'id' } }, 'client_secret: is required'],
  [{ github: { ...client, parameters: { state: 'fixed' } } }, 'parameter of the protocol'],
  [{ github: { ...client, subject_prefix: '@client' } }, 'only lower-case letters'],
  [{ github: client, google: { ...client, subject_prefix: 'github' } }, 'shares its subject prefix'],
  [{ microsoft: client }, 'tenant: is required'],
  [{ microsoft: { ...client, tenant: [] } }, 'tenant: is empty'],
  [{ microsoft: { ...client, tenant: 'example.com' } }, "must be a tenant's GUID"],
  [{ discord: { ...client, guilds: 'My Server' } }, 'numeric id'],
  [{ oidc: { ...oidc, claims: { id: 'email' } } }, 'always sub'],
  [{ oidc: { ...oidc, issuer: `${oidc.issuer}/.well-known/openid-configuration` } }, 'must be the issuer'],
])('providers %j are refused', (providers, problem) => {
  expect(() => parseConfig(stringify({ providers }))).toThrow(problem);
});

test('two variables are enough for GitHub', () => {
  const config = parseConfig('', { env: { GITHUB_CLIENTID: 'id', GITHUB_SECRET: 'secret' } });
  expect(config).toMatchObject({
    root_uri: 'http://localhost:8080',
    providers: [{ type: 'github', ...client }],
  });
});
