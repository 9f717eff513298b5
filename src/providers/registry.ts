import type { Config } from '../config/load.js';
import type { ProviderSettings, ProviderType } from '../config/schema/providers.js';
import { limitedFetch } from '../web/outgoing.js';
import { apple } from './apple.js';
import { discord } from './discord.js';
import { facebook } from './facebook.js';
import { github } from './github.js';
import { gitlab } from './gitlab.js';
import { google } from './google.js';
import { linkedin } from './linkedin.js';
import { microsoft } from './microsoft.js';
import { oauth2 } from './oauth2.js';
import { oidc } from './oidc.js';
import { plugin } from './plugin.js';
import type { ProviderTools, RedirectProvider } from './provider.js';

interface Kind<Type extends ProviderType> {
  /** The brand on the button; a generic type has none. */
  brand?: string;
  icon: string;
  create(
    settings: ProviderSettings<Type>,
    tools: ProviderTools,
    config: Config,
  ): RedirectProvider | Promise<RedirectProvider>;
}

const KINDS: { [Type in ProviderType]: Kind<Type> } = {
  github: { brand: 'GitHub', icon: 'github', create: github },
  google: { brand: 'Google', icon: 'google', create: google },
  facebook: { brand: 'Facebook', icon: 'facebook', create: facebook },
  microsoft: { brand: 'Microsoft', icon: 'microsoft', create: microsoft },
  gitlab: { brand: 'GitLab', icon: 'gitlab', create: gitlab },
  linkedin: { brand: 'LinkedIn', icon: 'linkedin', create: linkedin },
  apple: { brand: 'Apple', icon: 'apple', create: apple },
  discord: { brand: 'Discord', icon: 'discord', create: discord },
  plugin: { icon: 'box-arrow-in-right', create: plugin },
  oidc: { icon: 'shield-lock-fill', create: oidc },
  oauth2: { icon: 'key-fill', create: oauth2 },
};

export interface ConfiguredProvider {
  name: string;
  label: string;
  icon: string;
  settings: ProviderSettings;
  flow: RedirectProvider;
}

export type Providers = ReadonlyMap<string, ConfiguredProvider>;

export function labelOf({ name, type, label }: ProviderSettings, all: readonly ProviderSettings[]): string {
  const { brand } = KINDS[type];
  if (label) return label;
  if (!brand) return name === type ? 'single sign-on' : name.charAt(0).toUpperCase() + name.slice(1);
  return name === type || all.every((other) => other.type !== type || other.name === name)
    ? brand
    : `${brand} (${name})`;
}

/** Contacts no one, so that a provider which is down cannot hold up the start. */
export async function createProviders(config: Config, { fetch, now }: ProviderTools): Promise<Providers> {
  const providers = new Map<string, ConfiguredProvider>();
  for (const settings of config.providers) {
    const { icon, create } = KINDS[settings.type] as Kind<ProviderType>;
    const flow = await create(settings, { fetch: limitedFetch(fetch, settings), now }, config);
    providers.set(settings.name, {
      name: settings.name,
      label: labelOf(settings, config.providers),
      icon,
      settings,
      flow,
    });
  }
  return providers;
}
