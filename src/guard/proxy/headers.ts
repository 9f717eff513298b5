import { endToEnd } from '../../web/hop-by-hop.js';
import { withoutOurCookies } from '../cookies.js';
import type { GuardedRequest } from '../guarded-request.js';
import { PATH_OVERRIDE_HEADERS, plainName } from '../header-names.js';
import type { HeaderMap } from '../identity-headers.js';

// `Proxy` would become HTTP_PROXY for a CGI app; `Expect` has been answered already.
const CLIENTS_OWN_CLAIMS = new Set([
  'forwarded',
  'x-real-ip',
  'proxy',
  'expect',
  ...PATH_OVERRIDE_HEADERS.map(plainName),
]);

/** Ours are added last, so that the client can neither forge nor remove them. */
export function upstreamHeaders(
  request: GuardedRequest,
  identity: HeaderMap,
  isReserved: (name: string) => boolean,
  cookieName: string,
  strippedPrefix: string,
): Record<string, string | string[]> {
  const headers = endToEnd(request.headers);
  for (const name of Object.keys(headers)) {
    const plain = plainName(name);
    if (
      CLIENTS_OWN_CLAIMS.has(plain) ||
      plain.startsWith('x-forwarded-') ||
      name === 'cookie' ||
      isReserved(name)
    )
      delete headers[name];
  }
  const cookie = withoutOurCookies(request.headers.cookie, cookieName);
  return {
    ...headers,
    ...(cookie && { cookie }),
    ...(request.ip && { 'x-forwarded-for': request.ip, 'x-real-ip': request.ip }),
    ...(strippedPrefix && { 'x-forwarded-prefix': encodeURI(strippedPrefix) }),
    host: request.host,
    'x-forwarded-host': request.host,
    'x-forwarded-proto': request.origin.slice(0, request.origin.indexOf(':')),
    ...identity,
  };
}
