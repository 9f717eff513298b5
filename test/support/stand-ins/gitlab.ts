import { standardClaims, startAuthorizationServer } from './authorization-server.js';
import { ADA, OPENID_SCOPES } from './openid.js';

export function startGitLab(issuer = 'https://gitlab.com') {
  return startAuthorizationServer({
    person: { ...ADA, sub: '1234', direct: ['acme'], inherited: ['acme/platform'] },
    authorize: `${issuer}/oauth/authorize`,
    token: `${issuer}/oauth/token`,
    clientAuth: ['post', 'basic'],
    scopes: [...OPENID_SCOPES, 'read_user'],
    tokenAnswer: (standard) => ({
      body: { ...standard, expires_in: 7200, created_at: Math.floor(Date.now() / 1000) },
    }),
    openid: {
      issuer,
      jwks: `${issuer}/oauth/discovery/keys`,
      idToken: (grant) => ({ ...standardClaims(grant), groups_direct: grant.person.direct }),
      userinfo: {
        url: `${issuer}/oauth/userinfo`,
        claims: (grant) => ({
          ...standardClaims(grant),
          groups: [...grant.person.direct, ...grant.person.inherited],
        }),
      },
    },
  });
}
