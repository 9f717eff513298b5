import { pathToFileURL } from 'node:url';
import { type Config, settingError } from '../config/load.js';
import type { ProviderSettings } from '../config/schema/providers.js';
import { ProviderError, type ProviderPlugin, type ProviderTools, type RedirectProvider } from './provider.js';

/** A step may make a few calls, each with the provider's `timeout`. */
const CALLS_PER_STEP = 3;

async function within<Result>(seconds: number, step: () => Promise<Result> | Result): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => {
    const late = new ProviderError('unavailable', `the plugin did not finish within ${seconds} s`);
    timer = setTimeout(reject, Math.min(seconds * 1000, 2 ** 31 - 1), late);
  });
  try {
    return await Promise.race([step(), timeout]);
  } finally {
    clearTimeout(timer);
  }
}

export async function plugin(
  settings: ProviderSettings<'plugin'>,
  tools: ProviderTools,
  config: Config,
): Promise<RedirectProvider> {
  const seconds = settings.timeout * CALLS_PER_STEP;
  let provider: RedirectProvider;
  try {
    const { default: create } = (await import(pathToFileURL(settings.module).href)) as {
      default?: ProviderPlugin;
    };
    if (typeof create !== 'function') throw new Error('its default export is not a function');
    provider = await within(seconds, () => create(settings.options, { ...tools, ProviderError }));
    if (typeof provider?.start !== 'function' || typeof provider.finish !== 'function') {
      throw new Error('its function must return an object with start and finish');
    }
  } catch (error) {
    const cause = String((error as Error)?.message).replace(/ imported from .*/s, '');
    throw settingError(
      config,
      ['providers', settings.name, 'module'],
      `cannot load ${settings.module}: ${cause}`,
    );
  }

  return {
    answersByPost: provider.answersByPost,
    check: provider.check && (() => within(seconds, () => provider.check?.())),
    finish: (arrival) => within(seconds, () => provider.finish(arrival)),
    async start(departure) {
      const { url, memo } = await within(seconds, () => provider.start(departure));
      return { url: new URL(url).href, memo };
    },
  };
}
