import type { Tree } from '../tree.js';
import { type FileValues, flag, section, text, textLike } from '../values.js';
import { commonKeys, providerUrl, roleMapping } from './provider-parts.js';

/** The defaults are Entra's claim names. */
const attributes = section({
  id: text.optional(),
  name: text.default('http://schemas.microsoft.com/identity/claims/displayname'),
  email: text.default('http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress'),
  username: text.default('http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name'),
  groups: text.default('http://schemas.microsoft.com/ws/2008/06/identity/claims/groups'),
  roles: text.default('http://schemas.microsoft.com/ws/2008/06/identity/claims/role'),
});

/** Its return type is inferred, so that every key is written down once. */
export function samlSchema(files: FileValues, entry: Tree) {
  return section({
    ...commonKeys(files),
    metadata_url: providerUrl(entry).optional(),
    metadata_file: files.path.optional(),
    entity_id: textLike(/^\S{1,1024}$/, 'must be a URI of at most 1024 characters').optional(),
    attributes: attributes.prefault({}),
    roles: roleMapping.default({}),
    trust_roles: flag.default(false),
    idp_initiated: flag.default(false),
  }).refine(
    ({ metadata_url, metadata_file }) => (metadata_url === undefined) !== (metadata_file === undefined),
    'needs either metadata_url or metadata_file',
  );
}
