import { isIP } from 'node:net';
import pino from 'pino';
import { openCore } from '../app.js';
import type { Config } from '../config/load.js';
import { accountBudgets, accountKey, addressBudgets } from '../sessions/guesses.js';
import { requireStore } from '../store/open.js';
import { readConfig, withExistingStore } from './context.js';
import { reportFailure, UsageError } from './failure.js';

function report(what: string, cleared: number): void {
  console.log(cleared > 0 ? `Unlocked ${what}` : `No wrong passwords are counted for ${what}`);
}

async function unlockAccount(config: Config, username: string, provider: string | undefined): Promise<void> {
  await requireStore(config);
  const { core } = await openCore(config, { log: pino({ level: 'error' }, process.stderr) });
  try {
    const all = core.passwords.directories;
    if (all.length === 0) throw new UsageError('the config has no provider that takes passwords');
    const chosen = all.filter(({ name }) => provider === undefined || name === provider);
    if (chosen.length === 0)
      throw new UsageError(
        `--provider must name a password provider: ${all.map(({ name }) => name).join(', ')}`,
      );
    for (const { name, directory } of chosen) {
      try {
        const budgets = accountBudgets(accountKey(name, (await directory.lookUp(username)).account));
        report(`${username} at ${name}`, await core.store.counters.removeStartingWith(budgets));
      } catch (error) {
        // One directory that is down must not keep the account locked at the others.
        console.error(`Could not unlock ${username} at ${name}:`);
        process.exitCode = reportFailure(error);
      }
    }
  } finally {
    await core.close();
  }
}

export async function unlock(
  file: string | undefined,
  username: string | undefined,
  { provider, address }: { provider?: string; address?: string },
): Promise<void> {
  if (!username && address === undefined) throw new UsageError('name a user, or give --address');
  if (address !== undefined && !isIP(address)) throw new UsageError('--address must be an IP address');
  if (username && isIP(username)) throw new UsageError('for an address, give --address');
  const config = readConfig(file);
  if (username) await unlockAccount(config, username, provider);
  if (address)
    await withExistingStore(config, async ({ store }) =>
      report(address, await store.counters.removeStartingWith(addressBudgets(address))),
    );
}
