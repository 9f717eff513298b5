import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { type Config, loadConfig } from '../config/load.js';
import { adviceOn, isUnconfigured } from './advice.js';
import type { Running } from './service.js';

export function logAdvice(config: Config, log: Logger): void {
  for (const warning of [...config.warnings, ...adviceOn(config)]) log.warn(warning);
}

/** Sockets, processes and the log's form are set up once, so these settings keep their first values. */
function keepFixedSettings(config: Config, first: Config, log: Logger): Config {
  const kept: Config = {
    ...config,
    listen: first.listen,
    workers: first.workers,
    metrics: first.metrics,
    tls: first.tls && (config.tls ?? first.tls),
    log: { ...config.log, format: first.log.format },
  };
  for (const key of ['listen', 'workers', 'metrics', 'tls', 'log'] as const) {
    if (!isDeepStrictEqual(kept[key], config[key])) log.warn(`the change to ${key} takes a restart`);
  }
  return kept;
}

/** Never throws: whatever is wrong with the file, the old config keeps running. */
export async function reload(
  running: Running,
  file: string | undefined,
  first: Config,
  log: Logger,
): Promise<void> {
  const level = log.level;
  try {
    const config = keepFixedSettings(loadConfig({ file }), first, log);
    // An editor that truncates before it writes would otherwise empty a running service.
    if (isUnconfigured(config)) throw new Error('the file configures no provider');
    log.level = config.log.level;
    await running.reload(config);
    logAdvice(config, log);
    log.info('configuration reloaded');
  } catch (error) {
    log.level = level;
    log.error(`reload failed, and the old configuration keeps running: ${(error as Error).message}`);
  }
}
