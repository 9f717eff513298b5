import { isTree, type Tree } from '../tree.js';
import {
  choice,
  type FileValues,
  flag,
  isLoopbackHost,
  listOf,
  refuse,
  section,
  text,
  textLike,
} from '../values.js';
import { commonKeys, roleMapping } from './provider-parts.js';

// A server ignores the attributes that it does not know, so one filter suits OpenLDAP and Active Directory.
const USER_FILTER =
  '(&(objectClass=person)(|(uid={username})(sAMAccountName={username})(userPrincipalName={username})))';
const GROUP_FILTER = '(|(member={dn})(uniqueMember={dn})(memberUid={username}))';

const dn = textLike(/^[\w.-]+ *=./, 'must be a DN, such as ou=people,dc=example,dc=com');
const attribute = textLike(/^[a-z][a-z0-9-]*$/i, 'is not the name of an attribute');
const serverUrl = text.refine(
  (value) => /^ldaps?:\/\/[^\s/?#@]+\/?$/.test(value) && URL.canParse(value),
  'must be ldaps://host or ldap://host, with at most a port after it',
);

function groupsSchema(typed: unknown) {
  const searches = isTree(typed) && (typed.base_dn !== undefined || typed.filter !== undefined);
  return section({
    from: choice(['memberOf', 'search']).default(searches ? 'search' : 'memberOf'),
    base_dn: dn.optional(),
    filter: textLike(/\{(dn|username)\}/, 'must hold {dn} or {username}').default(GROUP_FILTER),
    nested: flag.default(false),
    names: choice(['short', 'dn']).default('short'),
  }).superRefine(({ from, filter, nested }, context) => {
    if (from === 'memberOf' && filter !== GROUP_FILTER) refuse(context, 'needs from: search', ['filter']);
    if (nested && !filter.includes('{dn}'))
      refuse(context, 'must hold {dn} to find nested groups', ['filter']);
  });
}

/** Its return type is inferred, so that every key is written down once. */
export function ldapSchema(files: FileValues, entry: Tree) {
  return section({
    ...commonKeys(files),
    url: listOf(serverUrl).refine((urls) => urls.length > 0, 'is empty'),
    start_tls: flag.default(false),
    ca: files.path.optional(),
    allow_plain: flag.default(false),
    bind_dn: text.optional(),
    bind_password: files.secret.optional(),
    base_dn: dn,
    filter: textLike(/\{username\}/, 'must hold {username}').default(USER_FILTER),
    principal_suffix: text.optional(),
    attributes: section({
      id: attribute.optional(),
      username: attribute.optional(),
      name: attribute.optional(),
      email: attribute.optional(),
    }).default({}),
    groups: groupsSchema(entry.groups).prefault({}),
    roles: roleMapping.default({}),
  }).superRefine(({ url, start_tls, ca, allow_plain, bind_dn, bind_password }, context) => {
    if ((bind_dn === undefined) !== (bind_password === undefined))
      refuse(context, 'bind_dn and bind_password go together');
    const plain = start_tls ? [] : url.filter((value) => URL.canParse(value) && value.startsWith('ldap:'));
    if (!allow_plain && plain.some((value) => !isLoopbackHost(new URL(value).hostname))) {
      refuse(
        context,
        'ldap:// sends passwords unencrypted; use ldaps://, or set start_tls: true or allow_plain: true',
        ['url'],
      );
    }
    if (ca && plain.length === url.length) refuse(context, 'needs ldaps:// or start_tls: true', ['ca']);
  });
}
