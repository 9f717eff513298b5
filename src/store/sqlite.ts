import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  Kysely,
  type SqliteDatabase,
  SqliteDialect,
  SqliteDriver,
} from 'kysely';
import Sqlite from 'libsql';
import type { Backend } from './schema.js';

const BUSY_TIMEOUT_MS = 5000;

/** A plain `begin` that reads first fails at once when another process writes; this one waits its turn. */
class ImmediateDriver extends SqliteDriver {
  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw('begin immediate'));
  }

  override async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    // After a full disk SQLite has rolled back by itself, and the first error is the one to report.
    await super.rollbackTransaction(connection).catch(() => {});
  }
}

class ImmediateDialect extends SqliteDialect {
  constructor(private readonly database: SqliteDatabase) {
    super({ database });
  }

  override createDriver(): Driver {
    return new ImmediateDriver({ database: this.database });
  }
}

/** SQLite does not wait for other processes while it changes the journal mode. */
async function useWriteAheadLog(database: Sqlite.Database): Promise<void> {
  for (let waited = 0; ; waited += 50) {
    try {
      database.exec('pragma journal_mode = wal');
      return;
    } catch (error) {
      if (waited >= BUSY_TIMEOUT_MS || !/locked|busy/i.test(String(error))) throw error;
      await sleep(50);
    }
  }
}

export async function openSqlite(path: string): Promise<Backend> {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  // Only when new: closing any handle on a database drops this process's locks on it.
  if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));

  const database = new Sqlite(path);
  database.exec(`pragma busy_timeout = ${BUSY_TIMEOUT_MS}`);
  await useWriteAheadLog(database);
  database.exec('pragma synchronous = full');
  return {
    db: new Kysely({ dialect: new ImmediateDialect(database as unknown as SqliteDatabase) }),
    // An immediate transaction is that lock.
    lockSchema: async () => {},
  };
}
