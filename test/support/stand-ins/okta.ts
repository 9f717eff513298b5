import { standardClaims, startAuthorizationServer } from './authorization-server.js';
import { ADA, OPENID_SCOPES } from './openid.js';

const ISSUER = 'https://acme.okta.com';
const V1 = `${ISSUER}/oauth2/v1`;

/** The org authorization server. Its ID token is thin, and this app is registered for Basic. */
export function startOkta() {
  return startAuthorizationServer({
    person: { ...ADA, sub: '00uid4BxXw6I6TV4m0g3', groups: ['Everyone', 'Platform'] },
    authorize: `${V1}/authorize`,
    token: `${V1}/token`,
    clientAuth: ['basic'],
    scopes: [...OPENID_SCOPES, 'groups', 'offline_access'],
    openid: {
      issuer: ISSUER,
      jwks: `${V1}/keys`,
      metadata: {
        token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post', 'none'],
      },
      idToken: (grant) => ({ ...standardClaims(grant), email_verified: undefined }),
      userinfo: {
        url: `${V1}/userinfo`,
        claims: (grant) => ({
          ...standardClaims(grant),
          groups: grant.scopes.includes('groups') ? grant.person.groups : undefined,
        }),
      },
    },
  });
}
