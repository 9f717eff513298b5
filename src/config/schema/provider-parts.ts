import { z } from 'zod';
import { asTyped, type Tree } from '../tree.js';
import {
  choice,
  duration,
  type FileValues,
  flag,
  httpUrl,
  isLoopbackHost,
  listOf,
  mapOf,
  refuse,
  type Schema,
  section,
  text,
  textLike,
} from '../values.js';

export const NAME = /^[a-z0-9_-]{1,64}$/;
export const NAME_RULE = 'may hold only lower-case letters, digits, - and _ (at most 64)';

export const scopes = listOf(text).transform((entries) =>
  entries.flatMap((entry) => entry.match(/[^\s,]+/g) ?? []),
);
export const clientAuth = choice(['basic', 'post', 'none']);

export const claimMapping = section({
  id: text.optional(),
  name: text.optional(),
  email: text.optional(),
  email_verified: text.optional(),
  picture: text.optional(),
  preferred_username: text.optional(),
  groups: text.optional(),
});

/** Each role with the provider's values that give it. */
export const roleMapping: Schema<Record<string, string[]>> = mapOf(listOf(text));

export function providerUrl(entry: Tree): Schema<string> {
  const allowHttp = flag.safeParse(entry.allow_http).data;
  return httpUrl.transform((value, context) => {
    const { protocol, hostname } = new URL(value);
    return protocol === 'https:' || allowHttp || isLoopbackHost(hostname)
      ? value
      : refuse(context, 'plain http:// is allowed only on loopback; use https:// or set allow_http: true');
  });
}

/** The keys of every provider. Its return type is inferred, so that each is written down once. */
export function commonKeys(files: FileValues) {
  return {
    label: text.optional(),
    logo: files.path.optional(),
    subject_prefix: textLike(NAME, NAME_RULE).optional(),
    group_prefix: z.preprocess(asTyped, z.string()).optional(),
    require_mfa: flag.default(false),
    trust_email: flag.default(false),
    allow_http: flag.default(false),
    timeout: duration().default(10),
  };
}
