import type { ProviderSettings } from '../config/schema/providers.js';
import { openIdProvider } from './oidc.js';
import type { ProviderTools, RedirectProvider } from './provider.js';

/** Its groups, as full paths with the inherited ones, come from userinfo. */
export function gitlab(settings: ProviderSettings<'gitlab'>, tools: ProviderTools): RedirectProvider {
  return openIdProvider({ ...settings, issuer: settings.base_url, client_auth: 'post' }, tools);
}
