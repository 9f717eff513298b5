import type { Config } from '../config/load.js';
import { Accounts, userAsPerson } from '../people/accounts.js';
import { type Draft, profileProblems, splitList, toNewUser } from '../people/user-draft.js';
import { foldName } from '../providers/directory.js';
import { hashPassword } from '../providers/passwords/hashing.js';
import type { UserRow } from '../store/schema.js';
import type { Store } from '../store/store.js';
import { subjectOf } from '../tokens/identity.js';
import { readConfig, withExistingStore, withStore } from './context.js';
import { UsageError } from './failure.js';
import { isoTime, printRows, type Row } from './table.js';
import {
  accountToolsOf,
  chooseDirectory,
  counted,
  directoryOf,
  OPERATOR,
  type ProviderOption,
} from './users-context.js';
import { readNewPassword } from './users-input.js';

interface AddOptions extends ProviderOption {
  email?: string;
  name?: string;
  role?: string[];
  group?: string[];
}

type UserCommand = (config: Config, name: string, options: ProviderOption) => Promise<void>;

const subjectOfUser = ({ directory, id }: UserRow): string => subjectOf({ prefix: directory, id });

export async function add(file: string | undefined, username: string, options: AddOptions): Promise<void> {
  const { config, directory } = chooseDirectory(file, options);
  const draft: Draft = {
    username: username.trim(),
    email: options.email?.trim(),
    name: options.name?.trim(),
    roles: options.role?.flatMap(splitList),
    groups: options.group?.flatMap(splitList),
  };
  const problems = profileProblems(draft);
  if (problems.length > 0) throw new UsageError(problems.join('; '));
  const user = toNewUser(directory, draft, await hashPassword(await readNewPassword()));
  const taken = await withStore(config, ({ store }) => store.users.add([user]));
  if (taken.length > 0) throw new Error('a user already has this user name or e-mail address');
  console.log(`Added ${draft.username}, with the subject ${subjectOfUser(user.row)}`);
}

function toRow(user: UserRow): Row {
  const { username, email, name } = user;
  const [roles = null, groups = null] = [user.roles, user.groups].map(
    (json) => (JSON.parse(json) as string[]).join() || null,
  );
  const disabled = user.disabled_at === null ? null : isoTime(user.disabled_at);
  const created = isoTime(user.created_at);
  return { username, email, name, roles, groups, created, disabled, sub: subjectOfUser(user) };
}

export async function listUsers(config: Config, options: ProviderOption & { json?: boolean }): Promise<void> {
  const directory = directoryOf(config, options);
  const users = await withExistingStore(config, ({ store }) => store.users.list(directory));
  printRows(users.map(toRow), options.json);
  if (users.length === 0) console.error('No users.');
}

/** A command that acts on one user and prints what `act` says. */
function onUser(act: (user: UserRow, accounts: Accounts, store: Store) => Promise<string>): UserCommand {
  return async (config, name, options) => {
    const directory = directoryOf(config, options);
    await withExistingStore(config, async (context) => {
      const user = await context.store.users.byName(directory, foldName(name));
      if (!user) throw new Error('no user has this name or e-mail address; see "jwt-broker users list"');
      console.log(await act(user, new Accounts(accountToolsOf(context)), context.store));
    });
  };
}

const ended = ({ username }: UserRow, sessions: number): string =>
  `${username} and ended ${counted(sessions, 'session')}`;

export const removeUser: UserCommand = onUser(async (user, accounts, store) => {
  // Deleting comes last, so that a command cut short can be run again.
  const sessions = await accounts.disable(userAsPerson(user), OPERATOR);
  await store.users.remove(user);
  accounts.record(userAsPerson(user), 'removed', OPERATOR);
  return `Removed ${ended(user, sessions)}`;
});

const changePassword: UserCommand = onUser(async (user, accounts) => {
  const sessions = await accounts.resetPassword(user, await hashPassword(await readNewPassword()), OPERATOR);
  return `Changed the password of ${ended(user, sessions)}`;
});

export function passwd(file: string | undefined, name: string, options: ProviderOption): Promise<void> {
  return changePassword(readConfig(file), name, options);
}
