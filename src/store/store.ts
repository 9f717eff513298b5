import { join } from 'node:path';
import type { Config } from '../config/load.js';
import { AttemptTable } from './attempts.js';
import { CounterTable } from './counters.js';
import { GroupListTable } from './group-lists.js';
import { migrate } from './migrate.js';
import { type Backend, type Database, StoreError } from './schema.js';
import { SessionTable } from './sessions.js';
import { SettingTable } from './settings.js';

const SWEPT_TABLES = {
  attempts: 'state_digest',
  sessions: 'id',
  group_lists: 'digest',
  counters: 'name',
} as const;
const SWEEP_BATCH = 1000;

function describe(error: unknown): string {
  const { message, code } = error as NodeJS.ErrnoException;
  return message || code || 'unknown fault';
}

/** Turns whatever a driver throws into a `StoreError`. */
function reportingFaults<Table extends object>(table: Table): Table {
  return new Proxy(table, {
    get:
      (target, name) =>
      async (...args: unknown[]) => {
        try {
          return await Reflect.apply(Reflect.get(target, name) as () => unknown, target, args);
        } catch (error) {
          throw new StoreError(`the store failed: ${describe(error)}`);
        }
      },
  });
}

export class Store {
  readonly attempts: AttemptTable;
  readonly counters: CounterTable;
  readonly groupLists: GroupListTable;
  readonly sessions: SessionTable;
  readonly settings: SettingTable;

  constructor(private readonly db: Database) {
    this.attempts = reportingFaults(new AttemptTable(db));
    this.counters = reportingFaults(new CounterTable(db));
    this.groupLists = reportingFaults(new GroupListTable(db));
    this.sessions = reportingFaults(new SessionTable(db));
    this.settings = reportingFaults(new SettingTable(db));
  }

  /** Deletes expired rows in batches, between which requests get their turn. */
  async sweep(now: number): Promise<void> {
    for (const [name, key] of Object.entries(SWEPT_TABLES)) {
      // The four tables have the same shape as far as this query goes.
      const [table, column] = [name, key] as ['sessions', 'id'];
      const expired = this.db
        .selectFrom(table)
        .select(column)
        .where('keep_until', '<', now)
        .limit(SWEEP_BATCH);
      const batch = this.db.deleteFrom(table).where(column, 'in', expired).where('keep_until', '<', now);
      while ((await batch.executeTakeFirstOrThrow()).numDeletedRows >= SWEEP_BATCH) {
        await new Promise(setImmediate);
      }
    }
  }

  close(): Promise<void> {
    return this.db.destroy();
  }
}

export function sqlitePath(config: Pick<Config, 'data_dir'>): string {
  return join(config.data_dir, 'broker.db');
}

/** Opens the store and brings its schema up to date. Only the driver in use is loaded. */
export async function openStore(config: Pick<Config, 'data_dir'>): Promise<Store> {
  let backend: Backend | undefined;
  try {
    backend = await (await import('./sqlite.js')).openSqlite(sqlitePath(config));
    await migrate(backend);
    return new Store(backend.db);
  } catch (error) {
    await backend?.db.destroy();
    throw new StoreError(`cannot open the store at ${sqlitePath(config)}: ${describe(error)}`);
  }
}
