import type { ClaimMapping } from '../config/schema/providers.js';
import { lookUp } from '../rules/lookup.js';
import type { Json } from './api.js';
import type { Profile } from './provider.js';

/** Several providers send this flag as text. */
export function isTrue(value: unknown): boolean {
  return value === true || value === 'true';
}

/** Reads a profile from standard claim names, or from where `mapping` says. `toIdentity` checks the values. */
export function mapClaims(claims: Json, mapping: ClaimMapping & { id: string }): Profile {
  const read = <Value = string>(name: keyof ClaimMapping): Value =>
    lookUp(claims, mapping[name] ?? name) as Value;
  // The standard flag speaks of the standard address, not of another that the mapping picks.
  const flagApplies = mapping.email_verified !== undefined || read('email') === claims.email;
  return {
    id: read('id'),
    name: read('name'),
    username: read('preferred_username'),
    picture: read('picture'),
    email: read('email'),
    emailVerified: flagApplies && isTrue(read('email_verified')),
    groups: read<string[] | undefined>('groups'),
    attributes: claims,
  };
}
