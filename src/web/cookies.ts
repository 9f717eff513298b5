import type { CookieSerializeOptions } from '@fastify/cookie';
import type { Site } from './site.js';

/** On https the prefix keeps a sibling host from planting the cookie. */
export function hostOnlyName(site: Site, name: string): string {
  return `${site.secure ? '__Host-' : ''}broker_${name}`;
}

export function isHostOnlyName(name: string): boolean {
  return /^(__Host-)?broker_(session|attempts_)/.test(name);
}

export function cookieOptions(site: Site, options: CookieSerializeOptions = {}): CookieSerializeOptions {
  return { path: '/', httpOnly: true, secure: site.secure, sameSite: 'lax', ...options };
}
