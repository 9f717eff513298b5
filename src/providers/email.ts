import type { ProviderSettings } from '../config/schema/providers.js';
import { compileValues } from '../rules/values.js';
import type { BuiltInTools, Mailbox } from './directory.js';
import { prefixOf } from './identity.js';

export function email(
  settings: ProviderSettings<'email'>,
  { store, now }: BuiltInTools,
): { mailbox: Mailbox } {
  const isListed = settings.allow ? compileValues(settings.allow, true) : () => false;
  const isApproved = async (email: string): Promise<boolean> =>
    (await store.approvals.find({ prefix: prefixOf(settings), email }, now()))?.status === 'approved';
  return { mailbox: { isListed, takes: async (address) => isListed(address) || isApproved(address) } };
}
