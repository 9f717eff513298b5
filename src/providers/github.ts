import type { ProviderSettings } from '../config/schema/providers.js';
import { type Answer, ApiError, type Json, type Page, required } from './api.js';
import { mapClaims } from './claim-mapping.js';
import { CodeGrantProvider, clientAuthBy, type Grant } from './code-grant.js';
import type { Profile, ProviderTools, RedirectProvider } from './provider.js';

type Settings = ProviderSettings<'github'>;

const DEFAULT_SCOPES = ['read:user', 'user:email'];
const EMAIL_SCOPES = ['user', 'user:email'];
const ORGANISATION_SCOPES = ['read:org', 'write:org', 'admin:org'];

function apiUrl({ base_url, api_url }: Settings): string {
  if (api_url) return api_url;
  const { hostname } = new URL(base_url);
  // Enterprise Cloud keeps the API on a host of its own, Enterprise Server under a path.
  return hostname === 'github.com' || hostname.endsWith('.ghe.com')
    ? `https://api.${hostname}`
    : `${base_url}/api/v3`;
}

function readPage({ body, headers }: Answer): Page {
  return { items: body, next: /<([^<>]+)>[^,<]*;\s*rel="?next\b/.exec(headers.get('link') ?? '')?.[1] };
}

/** For a list that the token may or may not be allowed to read. Outages and rate limits stay errors. */
function unlessForbidden(error: unknown): undefined {
  if (error instanceof ApiError && error.fault === 'rejected' && [403, 404].includes(error.status))
    return undefined;
  throw error;
}

interface Address {
  email: string | undefined;
  verified: boolean;
}

function ifPrimary({ primary, email, verified }: Json): Address | [] {
  if (primary !== true) return [];
  return { email: typeof email === 'string' ? email : undefined, verified: verified === true };
}

/** A GitHub App may get an empty list of organisations, but a team's member is in its organisation. */
function groupsOfTeam(team: Json): string[] {
  const organisation = required(team.organization, 'login');
  return [organisation, `${organisation}/${required(team, 'slug')}`];
}

async function readProfile(settings: Settings, { api, scopes: granted }: Grant): Promise<Profile> {
  const root = apiUrl(settings);
  const list = <Item>(path: string, keep: (entry: Json) => Item | Item[]): Promise<Item[]> =>
    api.list(`${root}${path}?per_page=100`, readPage, keep);
  // A GitHub App has permissions instead of scopes; there the configured scopes say what to try.
  const isApp = !granted?.length;
  const scopes = isApp ? (settings.scopes ?? DEFAULT_SCOPES) : granted;
  const has = (wanted: string[]): boolean => wanted.some((scope) => scopes.includes(scope));

  async function readEmails(): Promise<Address[] | undefined> {
    if (!has(EMAIL_SCOPES)) return undefined;
    const addresses = list<Address>('/user/emails', ifPrimary);
    return isApp ? addresses.catch(unlessForbidden) : addresses;
  }

  async function readGroups(): Promise<string[] | undefined> {
    const promised = has(ORGANISATION_SCOPES);
    if (!promised && (isApp || !has(['user']))) return undefined;
    const logins = list('/user/orgs', (organisation) => required(organisation, 'login'));
    const organisations = await (promised ? logins : logins.catch(unlessForbidden));
    return organisations?.concat(await list('/user/teams', groupsOfTeam));
  }

  const [user, emails, groups] = await Promise.all([api.object(`${root}/user`), readEmails(), readGroups()]);
  const primary = emails?.[0];
  return {
    ...mapClaims(user, { id: settings.subject_from, preferred_username: 'login', picture: 'avatar_url' }),
    email: (primary ?? user).email as string | undefined,
    emailVerified: primary?.verified === true,
    groups,
  };
}

export function github(settings: Settings, tools: ProviderTools): RedirectProvider {
  const issuer = `${settings.base_url}/login/oauth`;
  return new CodeGrantProvider(settings, tools, {
    server: {
      issuer,
      authorization_endpoint: `${issuer}/authorize`,
      token_endpoint: `${issuer}/access_token`,
    },
    scopes: settings.scopes ?? DEFAULT_SCOPES,
    openid: false,
    pkce: true,
    nonce: false,
    clientAuth: clientAuthBy('post', settings.client_secret),
    apiHeaders: { accept: 'application/vnd.github+json' },
    parameters: (prompt) => ({ prompt: prompt && 'select_account' }),
    profile: (grant) => readProfile(settings, grant),
  });
}
