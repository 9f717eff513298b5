import type { ProviderSettings } from '../../config/schema/providers.js';
import type { BuiltInTools } from '../directory.js';
import type { BuiltInFlow } from '../registry.js';

export function saml(_settings: ProviderSettings<'saml'>, _tools: BuiltInTools): BuiltInFlow {
  throw new Error('not written yet');
}
