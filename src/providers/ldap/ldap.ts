import type { ProviderSettings } from '../../config/schema/providers.js';
import type { BuiltInTools, Directory } from '../directory.js';

export function ldap(_settings: ProviderSettings<'ldap'>, _tools: BuiltInTools): Directory {
  throw new Error('not written yet');
}
