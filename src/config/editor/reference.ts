import { readFileSync } from 'node:fs';
import type { Describe } from './json-schema.js';

const DOCS = new URL('../../../docs/', import.meta.url);
const EVERY_PROVIDER = 'providers.md#keys-that-all-providers-share';
const ISSUER = 'guard-credentials.md#other-issuers';
const DESTINATION = 'tokens.md#destinations';
const PRESETS = ['github', 'google', 'facebook', 'microsoft', 'gitlab', 'linkedin', 'apple', 'discord'];

/** For each part of the file, the headings whose tables list its keys. */
export const REFERENCE: Record<string, string[]> = {
  '': ['configuration.md#keys'],
  redirect_uri: [DESTINATION],
  redirect_uris: [DESTINATION],
  providers: [EVERY_PROVIDER],
  ...Object.fromEntries(PRESETS.map((type) => [`providers.${type}`, [`providers.md#${type}`]])),
  'providers.oidc': ['providers.md#any-openid-connect-provider'],
  'providers.oauth2': ['providers.md#any-oauth-2-provider'],
  'providers.local': ['users.md#local-users'],
  'providers.local.registration': ['registration.md#registration'],
  'providers.htpasswd': ['users.md#htpasswd'],
  'providers.http': ['passwords.md#http'],
  'providers.gitlab_ci': ['passwords.md#gitlab_ci'],
  'providers.password_grant': ['passwords.md#password_grant'],
  'providers.ldap': ['ldap.md#settings'],
  'providers.ldap.groups': ['ldap.md#groups-and-roles'],
  'providers.saml': ['saml.md#settings'],
  'providers.email': ['email.md#settings'],
  'providers.plugin': ['plugins.md#settings'],
  mail: ['email.md#sending-mail'],
  account: ['account.md#settings'],
  'sign_in.rules': ['rules.md#what-a-rule-does'],
  'guard.routes': ['guard.md#the-reverse-proxy', 'guard.md#routes'],
  'guard.issuers': [ISSUER, 'services.md#the-verifier'],
  clients: ['openid-provider.md#a-clients-keys'],
  'clients.exchange': ['machines.md#token-exchange', ISSUER],
  signer: ['services.md#the-signer'],
  'ui.links': ['account.md#the-portal'],
};

interface Row {
  place: string;
  keys: string[];
  /** Its last cell. */
  meaning: string;
}

/** As GitHub makes it from a heading. */
export function anchorOf(heading: string): string {
  return heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');
}

const codeIn = (text: string): string[] => [...text.matchAll(/`([^`]+)`/g)].map(([, code = '']) => code);

/** The rows of the tables headed "Key…" under one heading. */
function rowsAt(place: string): Row[] {
  const [page = '', anchor] = place.split('#');
  const parts = readFileSync(new URL(page, DOCS), 'utf8')
    .replace(/```.*?```/gs, '')
    .split(/^#+ /m);
  const part = parts.find((text) => anchorOf(text.split('\n', 1).join()) === anchor);
  if (!part) throw new Error(`docs/${place} does not exist`);
  const lines = (part.match(/^\| Key\b.*\n(\|.*\n)+/gm) ?? []).flatMap((table) =>
    table.trim().split('\n').slice(2),
  );
  return lines.map((line) => {
    const cells = line.split('|').slice(1, -1);
    return { place, keys: codeIn(cells[0] ?? ''), meaning: cells.at(-1)?.trim() ?? '' };
  });
}

function wordRow({ place, keys, meaning }: Row): string {
  const plain = meaning.replace(/\[([^\]]*)\]\([^)]*\)/g, '$1').replace(/`|\*\*/g, '');
  const sentence = plain.replace(/(?<=[^.])$/, '.');
  return `${keys.length > 1 ? `${keys.join(', ')}: ` : ''}${sentence} See docs/${place}`.trim();
}

/**
 * The manual's words for a key: its own row, or its parent's when that names it. A section whose keys have
 * rows, and a switch that another key's row asks for, get only the place. Undefined for any other key.
 */
export const describeFromManual: Describe = (path) => {
  const steps = path.split('.');
  const depth = steps.findLastIndex((_, index) => Object.hasOwn(REFERENCE, steps.slice(0, index).join('.')));
  const part = steps.slice(0, depth).join('.');
  const places = [...(REFERENCE[part] ?? []), ...(/^providers\.\w+$/.test(part) ? [EVERY_PROVIDER] : [])];
  const rows = places.flatMap(rowsAt);
  const key = steps.slice(depth).join('.');
  const parent = steps.slice(depth, -1).join('.');

  const row =
    rows.find(({ keys }) => keys.includes(key)) ??
    rows.find(({ keys, meaning }) => keys.includes(parent) && codeIn(meaning).includes(steps.at(-1) ?? ''));
  if (row) return wordRow(row);
  const near = rows.find(
    ({ keys, meaning }) =>
      keys.some((name) => name.startsWith(`${key}.`)) || codeIn(meaning).includes(`${key}: true`),
  );
  return near && `See docs/${near.place}`;
};
