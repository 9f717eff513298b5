export type TokenKind = 'app' | 'session' | 'assertion' | 'client' | 'exchanged' | 'id' | 'logout';

/** What a token says about its subject. Sign-in rules may add further claims. */
export interface SubjectClaims {
  sub: string;
  provider?: string;
  user?: string;
  sid?: string;
  auth_time?: number;
  amr?: string[];
  name?: string;
  picture?: string;
  preferred_username?: string;
  email?: string;
  email_verified?: boolean;
  groups?: string[];
  roles?: string[];
  [claim: string]: unknown;
}

export interface TokenClaims extends SubjectClaims {
  iss: string;
  aud: string;
  iat: number;
  exp: number;
  jti: string;
  kind: TokenKind;
  groups_overage?: true;
  /** The digest under which the store keeps the groups that did not fit. */
  groups_ref?: string;
}

export function toSeconds(milliseconds: number): number {
  return Math.floor(milliseconds / 1000);
}

export function without<Claims extends object>(claims: Claims, names: readonly string[]): Claims {
  if (!names.some((name) => name in claims)) return { ...claims };
  return Object.fromEntries(Object.entries(claims).filter(([name]) => !names.includes(name))) as Claims;
}
