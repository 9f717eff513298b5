import { startAuthorizationServer } from './authorization-server.js';
import { OPENID_SCOPES } from './openid.js';

const ISSUER = 'https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_AbCdEf123';
const DOMAIN = 'https://acme.auth.eu-west-1.amazoncognito.com/oauth2';

/** A federated sign-in, which gets a nonce even when none was sent. */
export function startCognito() {
  return startAuthorizationServer({
    person: {
      sub: '7d8ca528-4931',
      username: 'ada',
      email: 'ada@example.com',
      email_verified: true,
      groups: ['admins'],
    },
    authorize: `${DOMAIN}/authorize`,
    token: `${DOMAIN}/token`,
    clientAuth: ['basic', 'post'],
    scopes: OPENID_SCOPES,
    openid: {
      issuer: ISSUER,
      jwks: `${ISSUER}/.well-known/jwks.json`,
      idToken: ({ person: { username, groups, ...rest }, query }) => ({
        ...rest,
        'cognito:username': username,
        'cognito:groups': groups,
        nonce: query.get('nonce') ?? 'made-up-by-cognito',
      }),
      userinfo: {
        url: `${DOMAIN}/userInfo`,
        claims: ({ person: { groups: _, ...rest } }) => ({
          ...rest,
          email_verified: String(rest.email_verified),
        }),
      },
    },
  });
}
