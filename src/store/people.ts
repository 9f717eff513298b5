import { createHash } from 'node:crypto';
import { type Insertable, sql } from 'kysely';
import type { Database, PersonRow } from './schema.js';

/** Someone who has nothing else here is forgotten this long after their last sign-in. */
const KEPT_MS = 365 * 86_400_000;

export interface Named {
  prefix: string;
  id: string;
  name?: string | null;
  email?: string | null;
  username?: string | null;
}

/** What a provider last said of someone, and under which of its settings. */
export type Sighting = Pick<PersonRow, 'identity' | 'provider_digest'>;

export interface PersonState {
  disabled: boolean;
  hasFactor: boolean;
  /** The version of the terms that they accepted. */
  terms: string | null;
}

export function subjectOf({ prefix, id }: Pick<Named, 'prefix' | 'id'>): string {
  return createHash('sha256').update(`${prefix}:${id}`).digest('hex');
}

function namesOf({
  id,
  name,
  email,
  username,
}: Named): Pick<PersonRow, 'label' | 'email' | 'username' | 'search'> {
  return {
    label: name ?? username ?? email ?? id,
    email: email?.toLowerCase() ?? null,
    username: username?.toLowerCase() ?? null,
    search: [name, username, email].filter(Boolean).join(' ').toLowerCase(),
  };
}

export function newPerson(person: Named, now: number): Insertable<PersonRow> {
  return {
    subject: subjectOf(person),
    prefix: person.prefix,
    external_id: person.id,
    created_at: now,
    ...namesOf(person),
  };
}

/** Everyone who has signed in, and every local user. */
export class PersonTable {
  constructor(private readonly db: Database) {}

  async recordSignIn(person: Named, sighting: Sighting, now: number): Promise<void> {
    const fresh = { ...namesOf(person), ...sighting, seen_at: now };
    await this.db
      .insertInto('people')
      .values({ ...newPerson(person, now), ...fresh, keep_until: now + KEPT_MS })
      .onConflict((conflict) =>
        conflict.column('subject').doUpdateSet({
          ...fresh,
          keep_until: sql`case when people.keep_until is null then null else excluded.keep_until end`,
        }),
      )
      .execute();
  }

  /** Adds no one, so that strangers who are turned away leave no row. True when it was news. */
  async recordSighting(person: Named, sighting: Sighting): Promise<boolean> {
    const { numUpdatedRows } = await this.db
      .updateTable('people')
      .set({ ...namesOf(person), ...sighting })
      .where('subject', '=', subjectOf(person))
      .where((where) => where('identity', 'is', null).or('identity', '!=', sighting.identity))
      .executeTakeFirstOrThrow();
    return numUpdatedRows > 0n;
  }

  find(subject: string): Promise<PersonRow | undefined> {
    return this.db.selectFrom('people').selectAll().where('subject', '=', subject).executeTakeFirst();
  }

  /** By subject, e-mail address or user name, which people at several providers may share. */
  named(name: string): Promise<PersonRow[]> {
    const lower = name.toLowerCase();
    return this.db
      .selectFrom('people')
      .selectAll()
      .where((where) => where.or({ subject: lower, email: lower, username: lower }))
      .limit(100)
      .execute();
  }

  async stateOf(subject: string): Promise<PersonState> {
    const person = this.db.selectFrom('people').where('subject', '=', subject);
    const row = await this.db
      .selectNoFrom([
        person.select('disabled_at').as('disabled_at'),
        person.select('terms').as('terms'),
        this.db.selectFrom('factors').select('id').where('subject', '=', subject).limit(1).as('factor'),
      ])
      .executeTakeFirstOrThrow();
    return { disabled: row.disabled_at !== null, hasFactor: row.factor !== null, terms: row.terms };
  }

  /** A local user's own row follows. Null enables. */
  async setDisabled(person: Named, disabled_at: number | null, now: number): Promise<void> {
    await this.db.transaction().execute(async (transaction) => {
      await transaction
        .insertInto('people')
        .values({ ...newPerson(person, now), disabled_at })
        .onConflict((conflict) => conflict.column('subject').doUpdateSet({ disabled_at, keep_until: null }))
        .execute();
      await transaction
        .updateTable('users')
        .set({ disabled_at })
        .where((where) => where.and({ directory: person.prefix, id: person.id }))
        .execute();
    });
  }

  async acceptTerms(subject: string, terms: string, now: number): Promise<void> {
    await this.db
      .updateTable('people')
      .set({ terms, terms_at: now, keep_until: null })
      .where('subject', '=', subject)
      .execute();
  }

  /** For an owner of keys, whose row must outlast them. */
  async keep(subject: string): Promise<void> {
    await this.db.updateTable('people').set({ keep_until: null }).where('subject', '=', subject).execute();
  }
}
