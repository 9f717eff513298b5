import { type BrokerOptions, startBroker } from './broker.js';
import { startPlainProvider } from './plain-provider.js';

/** A broker with one plain provider, `corp`. */
export async function startCorp(
  settings: Record<string, any> = {},
  options: BrokerOptions & { person?: object } = {},
) {
  const provider = await startPlainProvider(options.person);
  const broker = await startBroker({ providers: { corp: provider.settings }, ...settings }, options);
  return { broker, provider };
}
