import type { Database } from './schema.js';

export class SettingTable {
  constructor(private readonly db: Database) {}

  async read(name: string): Promise<string | undefined> {
    return (await this.db.selectFrom('settings').select('value').where('name', '=', name).executeTakeFirst())
      ?.value;
  }

  /** Stores `value` unless the name has one, and gives the value that stands. */
  async initialise(name: string, value: string): Promise<string> {
    await this.db
      .insertInto('settings')
      .values({ name, value })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
    return (await this.read(name)) ?? value;
  }

  async replace(name: string, value: string): Promise<void> {
    await this.db.updateTable('settings').set({ value }).where('name', '=', name).execute();
  }
}
