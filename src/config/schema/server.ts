import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { httpUrl, refuse, type Schema, text } from '../values.js';

export type ListenAddress = { host: string; port: number } | { path: string };

export function listenAddress(baseDir: string): Schema<ListenAddress> {
  return text.transform((value, context) => {
    if (/^unix:./.test(value)) return { path: resolve(baseDir, value.slice('unix:'.length)) };
    const [, ipv6, name, port] = /^(?:\[(.+)\]:|([\w.-]*):)?(\d{1,5})$/.exec(value) ?? [];
    if (!(Number(port) >= 1 && Number(port) <= 65_535) || (ipv6 !== undefined && isIP(ipv6) !== 6)) {
      return refuse(context, 'must be host:port, [::]:port or unix:/path, with a port from 1 to 65535');
    }
    return { host: ipv6 ?? (name === '' ? '0.0.0.0' : (name ?? 'localhost')), port: Number(port) };
  });
}

/** Normalised, without a last slash, so that a route can be appended. */
export const rootUri: Schema<string> = httpUrl.transform((value, context) => {
  const { origin, pathname } = new URL(value);
  const path = pathname.replace(/\/+$/, '');
  return value.includes('?') || !/^(\/[\w.~-]+)*$/.test(path)
    ? refuse(context, 'must have no query, and only letters, digits and . _ ~ - in its path')
    : origin + path;
});
