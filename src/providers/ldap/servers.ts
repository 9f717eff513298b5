import type { BuiltInTools } from '../directory.js';
import { ProviderError } from '../provider.js';
import { Connection, type ConnectionSettings } from './connection.js';

/** A server that failed is asked last for this long, so that not every sign-in waits for it. */
const SET_ASIDE_MS = 60_000;

type Task<Result> = (connection: Connection) => Promise<Result>;

/** The replicas of one directory. */
export class Servers {
  readonly #asideUntil = new Map<string, number>();

  constructor(
    private readonly urls: readonly string[],
    private readonly settings: ConnectionSettings,
    private readonly tools: Pick<BuiltInTools, 'now' | 'warn'>,
  ) {}

  /** Only an outage moves on to the next server: a refused password, tried on each, would lock its account. */
  async onAny<Result>(task: Task<Result>): Promise<Result> {
    const now = this.tools.now();
    const rank = (url: string): number => Number((this.#asideUntil.get(url) ?? 0) > now);
    const outages: string[] = [];
    for (const url of [...this.urls].sort((one, other) => rank(one) - rank(other))) {
      try {
        const result = await this.#on(url, task);
        this.#asideUntil.delete(url);
        for (const outage of outages) this.tools.warn(`${outage}; ${url} answered instead`);
        return result;
      } catch (error) {
        if (!(error instanceof ProviderError) || error.fault !== 'unavailable') throw error;
        this.#asideUntil.set(url, this.tools.now() + SET_ASIDE_MS);
        outages.push(error.message);
      }
    }
    throw new ProviderError('unavailable', outages.join('; '));
  }

  /** Names every server that fails, as a broken spare shows nowhere else until it is needed. */
  async onEach(task: Task<void>): Promise<void> {
    const results = await Promise.allSettled(this.urls.map((url) => this.#on(url, task)));
    const faults = results.flatMap((result) => (result.status === 'rejected' ? result.reason.message : []));
    if (faults.length > 0) throw new ProviderError('unavailable', faults.join('; '));
  }

  async #on<Result>(url: string, task: Task<Result>): Promise<Result> {
    try {
      return await Connection.use(url, this.settings, task);
    } catch (error) {
      throw error instanceof ProviderError
        ? new ProviderError(error.fault, `${url}: ${error.message}`)
        : error;
    }
  }
}
