import { ResultCodeError } from 'ldapts';
import { ProviderError } from '../provider.js';

/** timeLimitExceeded, busy, unavailable, other: another server, or a later try, may do better. */
const PASSING_CODES = [3, 51, 52, 80];

const ADVICE: Record<number, string> = {
  2: 'the server may have no TLS for start_tls',
  4: "narrow the filter, or raise the server's size limit for bind_dn",
  8: 'use ldaps:// or start_tls',
  10: 'referrals are not followed; check base_dn, or use a global catalog',
  13: 'use ldaps:// or start_tls',
  32: 'check base_dn and groups.base_dn, and that bind_dn may read there',
  34: 'bind_dn and base_dn must be whole DNs, such as cn=broker,dc=example,dc=com',
  49: 'check bind_dn and bind_password',
};

/** Only codes pass: the words of a server, and of ldapts, can quote the name that was typed. */
export function ldapFault(step: string, error: unknown): ProviderError {
  if (error instanceof ProviderError) return new ProviderError(error.fault, `${step}: ${error.message}`);
  if (error instanceof ResultCodeError) {
    const advice = ADVICE[error.code];
    return new ProviderError(
      PASSING_CODES.includes(error.code) ? 'unavailable' : 'rejected',
      `${step}: it answered ${error.code} (${error.name})${advice ? `; ${advice}` : ''}`,
    );
  }
  const code = (error as NodeJS.ErrnoException).code ?? 'the connection broke, or the answer is not LDAP';
  const advice = /CERT|SIGNATURE/.test(code) ? '; check ca, and that the certificate names this host' : '';
  return new ProviderError('unavailable', `${step}: ${code}${advice}`);
}
