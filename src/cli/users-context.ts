import type { Config } from '../config/load.js';
import { prefixOf } from '../providers/identity.js';
import type { UserRow } from '../store/schema.js';
import { readConfig, withExistingStore } from './context.js';
import { UsageError } from './failure.js';

export interface ProviderOption {
  provider?: string;
}

/** The config, and the key under which the chosen `local` provider's users are kept. */
export function chooseDirectory(
  file: string | undefined,
  { provider }: ProviderOption,
): { config: Config; directory: string } {
  const config = readConfig(file);
  const locals = config.providers.filter(({ type }) => type === 'local');
  if (locals.length === 0)
    throw new UsageError('the config has no provider of type local; see docs/users.md');
  const [chosen, other] = locals.filter(({ name }) => provider === undefined || name === provider);
  if (chosen && !other) return { config, directory: prefixOf(chosen) };
  throw new UsageError(`--provider must name a local provider: ${locals.map(({ name }) => name).join(', ')}`);
}

export function readUsers(file: string | undefined, options: ProviderOption): Promise<UserRow[]> {
  const { config, directory } = chooseDirectory(file, options);
  return withExistingStore(config, ({ store }) => store.users.list(directory));
}
