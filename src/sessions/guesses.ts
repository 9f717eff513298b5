import type { Config } from '../config/load.js';
import { digestOf } from '../keys/sealer.js';
import type { Store } from '../store/store.js';
import { clientKey } from '../web/rate-limit.js';
import { Refusal } from '../web/refusal.js';

/** All known browsers of an account together get this many times one browser's budget. */
const BROWSERS_SHARE = 5;

export interface Budget {
  name: string;
  limit: number;
}

/** A digest, as people now and then type a password for a name. */
export function accountKey(provider: string, account: string): string {
  return digestOf(`${provider} ${account}`);
}

/** The start of the names of all of an account's budgets. */
export const accountBudgets = (key: string): string => `guesses account ${key} `;
export const addressBudgets = (address: string | undefined): string =>
  `guesses address ${clientKey(address)} `;

/** Wrong passwords, counted in the store. A try is paid for first and refunded if right, so tries at once cannot overdraw. */
export class Guesses {
  constructor(
    private readonly limits: Config['sign_in']['guesses'],
    private readonly store: Store,
    private readonly now: () => number,
  ) {}

  ofAddress(address: string | undefined): Budget[] {
    return [{ name: addressBudgets(address), limit: this.limits.per_address }];
  }

  /** A browser that has signed in to the account before has a budget that no stranger can spend. */
  ofAccount(key: string, browser: string | undefined): Budget[] {
    const [prefix, limit] = [accountBudgets(key), this.limits.per_account];
    if (browser === undefined) return [{ name: `${prefix}strangers`, limit }];
    return [
      { name: `${prefix}browser ${browser}`, limit },
      { name: `${prefix}browsers`, limit: limit * BROWSERS_SHARE },
    ];
  }

  /** Throws 429, having taken nothing, when one of the budgets is used up. */
  async pay(budgets: readonly Budget[]): Promise<void> {
    for (const [index, { name, limit }] of budgets.entries()) {
      const now = this.now();
      const { value, until } = await this.store.counters.countInWindow(name, now, this.limits.window * 1000);
      if (value <= limit) continue;
      await this.refund(budgets.slice(0, index + 1));
      const seconds = Math.max(1, Math.ceil((until - now) / 1000));
      throw new Refusal({
        status: 429,
        code: 'too_many_guesses',
        title: 'Too many wrong passwords',
        explanation: `Too many wrong passwords were tried. Try again in ${Math.ceil(seconds / 60)} min, or from a browser in which you have signed in before.`,
        detail: `the ${name.split(' ')[1]}'s budget of wrong passwords is used up; "jwt-broker users unlock" clears it`,
        headers: { 'retry-after': String(seconds) },
      });
    }
  }

  async refund(budgets: readonly Budget[]): Promise<void> {
    for (const { name } of budgets) await this.store.counters.takeBack(name);
  }
}
