import type { ServiceKeyRow } from '../../store/schema.js';
import { shownTime } from '../shown.js';
import type { Entry } from './entries.js';
import type { Outcome } from './frame.js';
import { gone, idOf, type Visit } from './visit.js';

export function serviceKeyEntry({
  id,
  service,
  kid,
  thumbprint,
  state,
  ip,
  created_at,
  expires_at,
}: ServiceKeyRow): Entry {
  const isPending = state === 'pending';
  return {
    title: service,
    badge: isPending ? 'Waiting' : state === 'retired' ? 'Replaced' : undefined,
    facts: [
      `kid: ${kid}`,
      kid.replace(/=$/, '') !== thumbprint && `thumbprint: ${thumbprint}`,
      isPending && "approve it only if the service's own log shows this kid",
      ip && `from ${ip}`,
      expires_at !== null && `expires ${shownTime(expires_at)}`,
    ],
    time: `Published ${shownTime(created_at)}`,
    buttons: [
      ...(isPending ? [{ label: 'Approve', path: `/admin/services/${id}/approve` }] : []),
      { label: isPending ? 'Refuse' : 'Withdraw', path: `/admin/services/${id}/withdraw`, danger: true },
    ],
  };
}

export async function decideServiceKey(visit: Visit, approved: boolean): Promise<Outcome> {
  const { store, now, audit } = visit.core;
  const [key] = await store.serviceKeys.list({ id: idOf(visit) }, now());
  if (!key || !(await store.serviceKeys[approved ? 'approve' : 'withdraw'](key, now())))
    throw gone(visit, 'key');
  audit('key_change', {
    ...visit.actor,
    change: `service_key_${approved ? 'approved' : 'withdrawn'}`,
    service: key.service,
    kid: key.kid,
  });
  return approved ? 'key_approved' : 'revoked';
}
