import { standardClaims, startAuthorizationServer } from './authorization-server.js';
import { ADA, OPENID_SCOPES } from './openid.js';

const ISSUER = 'https://www.linkedin.com/oauth';

export function startLinkedIn() {
  return startAuthorizationServer({
    person: { ...ADA, sub: '782bbtaQ', preferred_username: undefined },
    authorize: `${ISSUER}/v2/authorization`,
    token: `${ISSUER}/v2/accessToken`,
    clientAuth: ['post'],
    pkce: 'refused',
    scopes: OPENID_SCOPES,
    cancelError: 'user_cancelled_login',
    tokenAnswer: ({ access_token, id_token }, { scopes }) => ({
      body: { access_token, id_token, expires_in: 5183999, scope: scopes.join(',') },
    }),
    openid: {
      issuer: ISSUER,
      jwks: `${ISSUER}/openid/jwks`,
      metadata: { token_endpoint_auth_methods_supported: undefined },
      idToken: (grant) => ({
        ...standardClaims(grant),
        email_verified: grant.person.email_verified?.toString(),
        nonce: undefined,
      }),
      userinfo: { url: 'https://api.linkedin.com/v2/userinfo', claims: standardClaims },
    },
  });
}
