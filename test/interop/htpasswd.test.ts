import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { verifyPassword } from '../../src/providers/passwords/hashing.js';
import { brokerWithCommand, statusOf } from '../cli/users-support.js';
import { startBroker } from '../support/broker.js';
import { describeWith, findProgram } from '../support/programs.js';

const HTPASSWD = findProgram('htpasswd');
const KINDS = ['-B', '-B -C 6', '-m', '-s', '-2', '-5', '-2 -r 1000', '-5 -r 7000'];
// Lengths at and around the sizes of the digests take other paths in apr1 and SHA-crypt.
const PASSWORDS = [
  'pässwörd 密码 🔑',
  ' a:b$c ',
  ...[1, 16, 31, 32, 33, 64, 65, 128, 200].map((length) => 'abcdefg'.repeat(30).slice(0, length)),
];

const lineFor = (flags: string, name: string, password: string) =>
  execFileSync(HTPASSWD!, ['-ni', ...flags.split(' '), name], {
    input: password,
    encoding: 'utf8',
    stdio: 'pipe',
  });
const serving = (users: string) =>
  startBroker({ providers: { staff: { type: 'htpasswd', file: 'users' } } }, { files: { users } });

describeWith("Apache's htpasswd", { htpasswd: HTPASSWD }, () => {
  test.each(KINDS)('%s', async (flags) => {
    const lines = PASSWORDS.map((password, index) => lineFor(flags, `zoë${index}`, password));
    const broker = await serving(lines.join(''));
    for (const [index, password] of PASSWORDS.entries()) {
      expect(await statusOf(broker, `zoë${index}`, password), password).toBe(200);
      expect(await verifyPassword(`x${password}`, lines[index].trim().split(':')[1])).toBe(false);
    }
    expect(await statusOf(broker, 'zoë0', 'x'.repeat(4096))).toBe(403);
    expect(broker.logText().includes('weak hashes')).toBe(['-m', '-s'].includes(flags));
  });

  test.each(['-d', '-p'])('%s is refused', async (flag) => {
    await expect(serving(lineFor(flag, 'ada', 'password'))).rejects.toThrow('line 1: this is not a bcrypt');
  });

  test('a file of every kind can be imported', async () => {
    const { broker, users } = await brokerWithCommand();
    await users(
      ['import', '-'],
      KINDS.map((flags, index) => lineFor(flags, `u${index}`, PASSWORDS[0])).join(''),
    );
    for (const index of KINDS.keys()) expect(await statusOf(broker, `u${index}`, PASSWORDS[0])).toBe(200);
  });
});
