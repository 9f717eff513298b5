import {
  type Dialect,
  type OpenIdDialect,
  standardClaims,
  startAuthorizationServer,
} from './authorization-server.js';

export const OPENID_SCOPES = ['openid', 'email', 'profile'];

export const ADA = {
  sub: 'user-1',
  name: 'Ada Example',
  preferred_username: 'ada',
  email: 'ada@example.com',
  email_verified: true,
};

/** An OpenID provider by the book, which releases all that it knows of a person. */
export function startOpenId({
  issuer = 'https://sso.example.com',
  metadata,
  ...changes
}: Partial<Dialect & Pick<OpenIdDialect, 'issuer' | 'metadata'>> = {}) {
  return startAuthorizationServer({
    person: ADA,
    authorize: `${issuer}/authorize`,
    token: `${issuer}/token`,
    clientAuth: ['basic'],
    scopes: OPENID_SCOPES,
    pkce: 'required',
    callback: { iss: issuer },
    openid: {
      issuer,
      metadata,
      jwks: `${issuer}/jwks`,
      idToken: standardClaims,
      userinfo: { url: `${issuer}/userinfo`, claims: ({ person }) => person },
    },
    ...changes,
  });
}
