import type { IncomingHttpHeaders } from 'node:http';
import { withoutOurCookies } from '../cookies.js';
import type { GuardedRequest } from '../guarded-request.js';
import { PATH_OVERRIDE_HEADERS, plainName } from '../header-names.js';
import type { HeaderMap } from '../identity-headers.js';

const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'proxy-authenticate',
  'proxy-authorization',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
]);
// `Proxy` would become HTTP_PROXY for a CGI app; `Expect` has been answered already.
const CLIENTS_OWN_CLAIMS = new Set([
  'forwarded',
  'x-real-ip',
  'proxy',
  'expect',
  ...PATH_OVERRIDE_HEADERS.map(plainName),
]);

/** Without what concerns only one connection, the headers that `Connection` names included. */
export function endToEnd(headers: IncomingHttpHeaders): Record<string, string | string[]> {
  const named = String(headers.connection ?? '')
    .toLowerCase()
    .split(',')
    .map((name) => name.trim());
  const kept: Record<string, string | string[]> = {};
  for (const [name, value] of Object.entries(headers)) {
    if (value !== undefined && !HOP_BY_HOP.has(name) && !named.includes(name)) kept[name] = value;
  }
  return kept;
}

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
