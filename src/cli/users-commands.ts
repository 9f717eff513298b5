import { type Command, Option } from 'commander';

const NAME = 'a user name or an e-mail address';
const CHANGES = [
  ['remove', 'delete a user and end their sessions'],
  ['disable', 'shut a user out and end their sessions'],
  ['enable', 'let a disabled user in again'],
  ['passwd', "set a password of 8 characters or more, from a prompt or stdin, and end the user's sessions"],
] as const;

export function addUserCommands(
  program: Command,
  configFile: () => string | undefined,
  collect: (value: string, earlier?: string[]) => string[],
): void {
  const users = program.command('users').description('manage local users, and unlock accounts');
  const command = (name: string, description: string): Command =>
    users
      .command(name)
      .description(description)
      .option('--provider <name>', 'which provider, when there are several');

  command('add', 'add a user; the password, of 8 characters or more, comes from a prompt or stdin')
    .argument('<name>', 'the user name')
    .option('--email <address>', 'can be typed in place of the user name')
    .option('--name <name>', 'the full name')
    .option('--role <role>', 'may be repeated', collect)
    .option('--group <group>', 'may be repeated', collect)
    .action(async (name, options) => (await import('./users.js')).add(configFile(), name, options));
  command('list', 'show the users')
    .option('--json', 'print JSON')
    .action(async (options) => (await import('./users.js')).list(configFile(), options));
  for (const [change, description] of CHANGES)
    command(change, description)
      .argument('<name>', NAME)
      .action(async (name, options) => (await import('./users.js'))[change](configFile(), name, options));
  command('unlock', 'forget the wrong passwords of an account, at any password provider, or of an address')
    .argument('[name]', NAME)
    .option('--address <ip>', "a client's address")
    .action(async (name, options) => (await import('./users-unlock.js')).unlock(configFile(), name, options));
  command('import', "add all of a file's users, or none")
    .argument('<file>', "htpasswd, CSV or caddy-auth-portal's users.json; - for stdin")
    .addOption(new Option('--format <format>', '(default: detected)').choices(['htpasswd', 'csv', 'json']))
    .action(async (source, options) =>
      (await import('./users-import.js')).importUsers(configFile(), source, options),
    );
  command('export', 'print the users, with their password hashes, as CSV').action(async (options) =>
    (await import('./users-export.js')).exportUsers(configFile(), options),
  );
}
