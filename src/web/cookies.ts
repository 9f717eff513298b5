import type { CookieSerializeOptions } from '@fastify/cookie';
import type { Site } from './site.js';

/** On https the prefix keeps a sibling host from planting the cookie. */
export function hostOnlyName(site: Site, name: string): string {
  return `${site.secure ? '__Host-' : ''}broker_${name}`;
}

export function isHostOnlyName(name: string): boolean {
  return /^(__Host-)?broker_(session|known|attempts_)/.test(name);
}

export function cookieOptions(site: Site, options: CookieSerializeOptions = {}): CookieSerializeOptions {
  return { path: '/', httpOnly: true, secure: site.secure, sameSite: 'lax', ...options };
}

/** The named cookies of a Cookie header, as they were sent. */
export function chosenCookies(header: string | undefined, names: readonly string[]): string {
  const pairs = (header ?? '').split(';').map((pair) => pair.trim());
  return pairs.filter((pair) => names.some((name) => pair.startsWith(`${name}=`))).join('; ');
}
