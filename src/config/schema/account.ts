import { duration, type Schema, section, text } from '../values.js';

export interface AccountSection {
  admin_role: string;
  /** For how many seconds after signing in someone may change what lets them in. */
  recent_sign_in: number;
  /** The longest life of a personal API key; 0 for no such keys. */
  key_lifetime: number;
}

export const accountSection: Schema<AccountSection> = section({
  admin_role: text.default('admin'),
  recent_sign_in: duration(60).default(900),
  key_lifetime: duration(0)
    .refine((seconds) => seconds === 0 || seconds >= 86_400, 'must be 0, or at least 1d')
    .default(90 * 86_400),
});
