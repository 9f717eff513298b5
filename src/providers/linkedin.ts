import type { ProviderSettings } from '../config/schema/providers.js';
import { openIdProvider } from './oidc.js';
import type { ProviderTools, RedirectProvider } from './provider.js';

/** LinkedIn takes a code verifier for a wrong secret, and never echoes a nonce. */
export function linkedin(settings: ProviderSettings<'linkedin'>, tools: ProviderTools): RedirectProvider {
  return openIdProvider({ ...settings, client_auth: 'post' }, tools, {
    pkce: false,
    nonce: false,
    parameters: () => ({}),
  });
}
