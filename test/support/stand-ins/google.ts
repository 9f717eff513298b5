import { type Grant, standardClaims, startAuthorizationServer } from './authorization-server.js';
import { ADA, OPENID_SCOPES } from './openid.js';

const ISSUER = 'https://accounts.google.com';
const LEGACY = 'https://www.googleapis.com/auth/userinfo.';

function claims(grant: Grant) {
  const scopes = grant.scopes.map((scope) => scope.replace(LEGACY, ''));
  return { ...standardClaims({ ...grant, scopes }), hd: grant.person.hd };
}

export function startGoogle() {
  return startAuthorizationServer({
    person: { ...ADA, sub: 'your-id', preferred_username: undefined, hd: 'example.com' },
    authorize: `${ISSUER}/o/oauth2/v2/auth`,
    token: 'https://oauth2.googleapis.com/token',
    clientAuth: ['post', 'basic'],
    scopes: [...OPENID_SCOPES, `${LEGACY}email`, `${LEGACY}profile`],
    vet: ({ query }) => (query.get('prompt') === 'login' ? 'invalid_request' : undefined),
    callback: { iss: ISSUER, authuser: '0', prompt: 'none' },
    callbackFor: ({ scopes }) => ({ scope: scopes.join(' ') }),
    openid: {
      issuer: ISSUER,
      jwks: 'https://www.googleapis.com/oauth2/v3/certs',
      idToken: claims,
      userinfo: { url: 'https://openidconnect.googleapis.com/v1/userinfo', claims },
    },
  });
}
