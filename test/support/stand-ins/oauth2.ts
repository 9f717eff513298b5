import { type Dialect, startAuthorizationServer } from './authorization-server.js';

/** A plain OAuth 2 provider whose user endpoint wraps the person in `data`. */
export function startOAuth2(changes: Partial<Dialect> = {}) {
  return startAuthorizationServer({
    person: {
      id: 42,
      display_name: 'Ada Example',
      mail: 'ada@example.com',
      mail_confirmed: true,
      teams: ['ops'],
    },
    authorize: 'https://forum.example.com/oauth/authorize',
    token: 'https://forum.example.com/oauth/token',
    clientAuth: ['post'],
    scopes: ['profile'],
    api: { 'https://forum.example.com/api/me': ({ person }) => ({ body: { data: person } }) },
    ...changes,
  });
}
