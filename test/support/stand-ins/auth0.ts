import { type Grant, standardClaims, startAuthorizationServer } from './authorization-server.js';
import { ADA, OPENID_SCOPES } from './openid.js';

const ISSUER = 'https://acme.eu.auth0.com/';

const claims = (grant: Grant) => ({
  ...standardClaims(grant),
  nickname: grant.person.nickname,
  'https://example.com/groups': grant.person.roles,
});

/** This app is registered for POST, and an Action adds the namespaced claim. */
export function startAuth0() {
  return startAuthorizationServer({
    person: { ...ADA, sub: 'auth0|123', preferred_username: undefined, nickname: 'ada', roles: ['editor'] },
    authorize: `${ISSUER}authorize`,
    token: `${ISSUER}oauth/token`,
    clientAuth: ['post'],
    scopes: [...OPENID_SCOPES, 'offline_access'],
    tokenError: (error) => ({ status: error === 'invalid_grant' ? 403 : 401, body: { error } }),
    openid: {
      issuer: ISSUER,
      jwks: `${ISSUER}.well-known/jwks.json`,
      metadata: { token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post'] },
      idToken: claims,
      userinfo: { url: `${ISSUER}userinfo`, claims },
    },
  });
}
