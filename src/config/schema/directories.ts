import { z } from 'zod';
import { readBy } from '../forms.js';
import { asTyped, isTree, type Tree } from '../tree.js';
import {
  choice,
  duration,
  type FileValues,
  flag,
  listOf,
  mapOf,
  refuse,
  section,
  text,
  textLike,
} from '../values.js';
import { claimMapping, clientAuth, commonKeys, providerUrl, scopes } from './provider-parts.js';
import { registration } from './registration.js';

/** `name:hash` lines, from a text, a list of them, or a map. */
const inlineUsers = readBy(
  () => [listOf(text), mapOf(text)],
  z.preprocess(
    (input) =>
      isTree(input) ? Object.entries(input).map(([name, hash]) => `${name}:${asTyped(hash)}`) : input,
    listOf(text).transform((lines) => lines.join('\n')),
  ),
);

/** The providers that take a password. Its return type is inferred, so that every key is written down once. */
export function directorySchemas(files: FileValues, entry: Tree) {
  const common = commonKeys(files);
  const url = providerUrl(entry);
  const claims = claimMapping.default({});
  return {
    local: section({
      ...common,
      registration: registration(files).optional(),
      password_reset: flag.default(true),
    }),
    htpasswd: section({ ...common, file: files.path.optional(), users: inlineUsers.optional() }).refine(
      ({ file, users }) => (file === undefined) !== (users === undefined),
      'needs either file or users',
    ),
    http: section({
      ...common,
      url,
      credentials: choice(['basic', 'bearer', 'cookies']).default(entry.cookies ? 'cookies' : 'basic'),
      cookies: listOf(textLike(/^[\w.-]+$/, 'is not a cookie name')).optional(),
      follow_redirects: flag.default(false),
      cache: duration(0).default(0),
      claims,
    }).superRefine(({ credentials, cookies, claims }, context) => {
      if ((credentials === 'cookies') !== (cookies !== undefined) || cookies?.length === 0)
        refuse(context, 'credentials: cookies and a list of cookies go together');
      if (credentials !== 'basic' && !claims.id)
        refuse(context, "is required: with no user name, only the back end's answer can say who it is", [
          'claims',
          'id',
        ]);
    }),
    gitlab_ci: section({
      ...common,
      url: url.transform((value) => value.replace(/\/+$/, '')),
      username: text.default('gitlab-ci-token'),
    }),
    password_grant: section({
      ...common,
      token_url: url,
      userinfo_url: url.optional(),
      client_id: files.secret,
      client_secret: files.secret.optional(),
      client_auth: clientAuth.default('basic'),
      scopes: scopes.optional(),
      claims,
    }).superRefine(({ client_secret, client_auth, claims, userinfo_url }, context) => {
      if (!client_secret && client_auth !== 'none')
        refuse(context, 'is required, unless client_auth is none', ['client_secret']);
      if (!userinfo_url && Object.keys(claims).length > 0)
        refuse(context, 'needs a userinfo_url to read them from', ['claims']);
    }),
  };
}
