import { newPerson, subjectOf } from './people.js';
import type { Database, UserRow } from './schema.js';

/** Rows a statement, within both stores' limits on parameters. */
const BATCH = 500;

export interface NewUser {
  row: UserRow;
  /** All that it can be typed as, folded. No two users of a directory share one. */
  names: readonly string[];
}

export type UserKey = Pick<UserRow, 'directory' | 'id'>;
export type UserChanges = Partial<Pick<UserRow, 'password_hash' | 'password_id'>>;

class Taken extends Error {
  constructor(readonly users: NewUser[]) {
    super();
  }
}

/** Gives those whose id or one of whose names is someone else's. */
async function insert(db: Database, users: readonly NewUser[]): Promise<NewUser[]> {
  const names = users.flatMap(({ row, names }) =>
    names.map((name) => ({ directory: row.directory, name, user_id: row.id })),
  );
  const rows = await db
    .insertInto('users')
    .values(users.map(({ row }) => row))
    .onConflict((conflict) => conflict.doNothing())
    .returning('id')
    .execute();
  const given = await db
    .insertInto('user_names')
    .values(names)
    .onConflict((conflict) => conflict.doNothing())
    .returning(['name', 'user_id'])
    .execute();
  const people = users.map(({ row }) => ({
    ...newPerson({ ...row, prefix: row.directory }, row.created_at),
    disabled_at: row.disabled_at,
  }));
  await db
    .insertInto('people')
    .values(people)
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  const added = new Set(rows.map(({ id }) => id));
  const owners = new Map(given.map(({ name, user_id }) => [name, user_id]));
  return users.filter(
    ({ row, names }) => !added.delete(row.id) || names.some((name) => owners.get(name) !== row.id),
  );
}

export class UserTable {
  constructor(private readonly db: Database) {}

  /** All or none. Gives those that clash with a user, when it was none. */
  async add(users: readonly NewUser[]): Promise<NewUser[]> {
    try {
      await this.db.transaction().execute(async (transaction) => {
        const taken: NewUser[] = [];
        for (let start = 0; start < users.length; start += BATCH)
          taken.push(...(await insert(transaction, users.slice(start, start + BATCH))));
        if (taken.length > 0) throw new Taken(taken);
      });
      return [];
    } catch (error) {
      if (error instanceof Taken) return error.users;
      throw error;
    }
  }

  find({ directory, id }: UserKey): Promise<UserRow | undefined> {
    return this.db
      .selectFrom('users')
      .selectAll()
      .where((where) => where.and({ directory, id }))
      .executeTakeFirst();
  }

  byName(directory: string, name: string): Promise<UserRow | undefined> {
    const owner = this.db
      .selectFrom('user_names')
      .select('user_id')
      .where('directory', '=', directory)
      .where('name', '=', name);
    return this.db
      .selectFrom('users')
      .selectAll()
      .where('directory', '=', directory)
      .where('id', '=', owner)
      .executeTakeFirst();
  }

  /** The hash of the user whose id comes next after `point`, or of the first. */
  async hashNear(directory: string, point: string): Promise<string | undefined> {
    const first = this.db
      .selectFrom('users')
      .select('password_hash')
      .where('directory', '=', directory)
      .orderBy('id')
      .limit(1);
    return ((await first.where('id', '>=', point).executeTakeFirst()) ?? (await first.executeTakeFirst()))
      ?.password_hash;
  }

  list(directory: string): Promise<UserRow[]> {
    return this.db
      .selectFrom('users')
      .selectAll()
      .where('directory', '=', directory)
      .orderBy('username')
      .execute();
  }

  async change({ directory, id }: UserKey, changes: UserChanges): Promise<void> {
    await this.db
      .updateTable('users')
      .set(changes)
      .where('directory', '=', directory)
      .where('id', '=', id)
      .execute();
  }

  /** False when the password has been changed since `user` was read. */
  async replacePassword(
    { directory, id, password_id }: UserRow,
    password_hash: string,
    newId: string,
  ): Promise<boolean> {
    const { numUpdatedRows } = await this.db
      .updateTable('users')
      .set({ password_hash, password_id: newId })
      .where((where) => where.and({ directory, id, password_id }))
      .executeTakeFirstOrThrow();
    return numUpdatedRows > 0n;
  }

  /** Does nothing when the password has been changed since `user` was read. */
  async upgradeHash({ directory, id, password_id }: UserRow, password_hash: string): Promise<void> {
    await this.db
      .updateTable('users')
      .set({ password_hash })
      .where((where) => where.and({ directory, id, password_id }))
      .execute();
  }

  async remove({ directory, id }: UserKey): Promise<void> {
    const subject = subjectOf({ prefix: directory, id });
    await this.db.transaction().execute(async (transaction) => {
      for (const table of ['people', 'factors'] as const)
        await transaction.deleteFrom(table).where('subject', '=', subject).execute();
      await transaction
        .deleteFrom('user_names')
        .where((where) => where.and({ directory, user_id: id }))
        .execute();
      await transaction
        .deleteFrom('users')
        .where((where) => where.and({ directory, id }))
        .execute();
    });
  }
}
