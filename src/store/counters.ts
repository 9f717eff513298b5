import { sql } from 'kysely';
import type { Database } from './schema.js';

export class CounterTable {
  constructor(private readonly db: Database) {}

  /** Adds one, atomically, and gives the new count. A null `keepUntil` keeps the counter for good. */
  async increment(name: string, keepUntil: number | null): Promise<number> {
    const { value } = await this.db
      .insertInto('counters')
      .values({ name, value: 1, keep_until: keepUntil })
      .onConflict((conflict) => conflict.column('name').doUpdateSet({ value: sql`counters.value + 1` }))
      .returning('value')
      .executeTakeFirstOrThrow();
    return value;
  }

  async read(name: string): Promise<number> {
    const row = await this.db
      .selectFrom('counters')
      .select('value')
      .where('name', '=', name)
      .executeTakeFirst();
    return row?.value ?? 0;
  }
}
