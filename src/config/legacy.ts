import type { KeyPath } from './problems.js';
import { branch, type Draft, isEmpty, type Tree } from './tree.js';

export const IGNORED_SETTING = 'is a jwt-proxy setting and is ignored';

// The spellings of krinklesaurus/jwt-proxy, which reads keys in any case. `null` marks a key to ignore.
type Spellings = ReadonlyMap<string, string | null>;

export const TOP_LEVEL: Spellings = new Map([
  ['rooturi', 'root_uri'],
  ['redirecturi', 'redirect_uri'],
  ['wwwrootdir', null],
  ['test', null],
]);

export const JWT: Spellings = new Map([
  ['signingmethod', 'signing_method'],
  ['expiryseconds', 'lifetime'],
  ['subject', null],
  ...['public', 'private'].flatMap((half) =>
    ['key', 'keypath', 'rsakey', 'rsakeypath'].map((ending) => [half + ending, `${half}_key`] as const),
  ),
]);

export const PROVIDER: Spellings = new Map([
  ['clientid', 'client_id'],
  ['clientsecret', 'client_secret'],
]);

function respell(draft: Draft, tree: Tree, path: KeyPath, spellings: Spellings): void {
  for (const [key, value] of Object.entries(tree)) {
    const name = spellings.get(key.toLowerCase());
    if (name === undefined) continue;
    delete tree[key];
    if (name === null) {
      draft.warnings.push({ path: [...path, key], message: IGNORED_SETTING });
    } else if (tree[name] === undefined || isEmpty(tree[name])) {
      tree[name] = value;
      draft.origins.set([...path, name], draft.origins.of([...path, key]) ?? '');
    } else if (!isEmpty(value)) {
      draft.problems.push({
        path: [...path, key],
        message: `sets ${name} a second time; keep one of the two`,
      });
    }
  }
}

export function acceptLegacySpellings(draft: Draft): void {
  respell(draft, draft.tree, [], TOP_LEVEL);
  respell(draft, branch(draft.tree, 'jwt'), ['jwt'], JWT);
  const providers = branch(draft.tree, 'providers');
  for (const name of Object.keys(providers)) {
    respell(draft, branch(providers, name), ['providers', name], PROVIDER);
  }
}
