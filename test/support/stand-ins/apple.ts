import type { KeyObject } from 'node:crypto';
import { jwtVerify } from 'jose';
import { startAuthorizationServer } from './authorization-server.js';

const ISSUER = 'https://appleid.apple.com';
const MAX_SECRET_SECONDS = 15_777_000;

export function startApple(developer: { teamId: string; keyId: string; publicKey: KeyObject }) {
  let consented = false;
  return startAuthorizationServer({
    person: {
      sub: '001234.5f3c.0001',
      email: 'x7k2@privaterelay.appleid.com',
      email_verified: 'true',
      user: JSON.stringify({
        name: { firstName: 'Ada', lastName: 'Example' },
        email: 'unsigned@example.com',
      }),
    },
    authorize: `${ISSUER}/auth/authorize`,
    token: `${ISSUER}/auth/token`,
    clientAuth: ['post'],
    scopes: ['name', 'email'],
    cancelError: 'user_cancelled_authorize',
    vet({ query, url }) {
      const sound =
        query.get('redirect_uri')!.startsWith('https://') &&
        !url.search.includes('+') &&
        (!query.has('scope') || query.get('response_mode') === 'form_post');
      return sound ? undefined : 'invalid_request';
    },
    callbackFor({ person }) {
      const fields = consented ? {} : { user: person.user };
      consented = true;
      return fields;
    },
    takesSecret: (secret, client) =>
      jwtVerify(secret, developer.publicKey, {
        algorithms: ['ES256'],
        issuer: developer.teamId,
        subject: client.id,
        audience: ISSUER,
      }).then(
        ({ protectedHeader, payload }) =>
          protectedHeader.kid === developer.keyId && payload.exp! - payload.iat! <= MAX_SECRET_SECONDS,
        () => false,
      ),
    openid: {
      issuer: ISSUER,
      jwks: `${ISSUER}/auth/keys`,
      metadata: { issuer: 'https://account.apple.com' },
      idToken: ({ person: { sub, email, email_verified }, scopes }) => ({
        sub,
        ...(scopes.includes('email') && { email, email_verified, is_private_email: 'true' }),
      }),
    },
  });
}
