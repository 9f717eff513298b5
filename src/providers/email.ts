import { withoutTag } from '../config/addresses.js';
import type { ProviderSettings } from '../config/schema/providers.js';
import { compileValues } from '../rules/values.js';
import { subjectOf } from '../tokens/identity.js';
import type { BuiltInTools, Mailbox } from './directory.js';
import { prefixOf } from './identity.js';

/** Whether `allow` lets an address in, approved or not. */
export function listedBy({ allow }: ProviderSettings<'email'>): (email: string) => boolean {
  return allow ? compileValues(allow, true) : () => false;
}

export function email(
  settings: ProviderSettings<'email'>,
  { store, now }: BuiltInTools,
): { mailbox: Mailbox } {
  const prefix = prefixOf(settings);
  const isListed = listedBy(settings);
  async function takes(email: string): Promise<boolean> {
    const id = withoutTag(email);
    if (id !== email && (await store.people.stateOf(subjectOf({ prefix, id }))).disabled) return false;
    return isListed(email) || (await store.approvals.find({ prefix, email }, now()))?.status === 'approved';
  }
  return { mailbox: { takes } };
}
