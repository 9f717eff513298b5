import { ConfigError, parseConfig } from '../../src/index.js';

type Env = Record<string, string>;

export const LONG_SECRET = 'hunter2-'.repeat(8);

export const parse = (yaml: string, env: Env = {}, cwd = '/srv/broker') => parseConfig(yaml, { env, cwd });

/** The lines that an operator would read. Fails when the settings are accepted. */
export function problemsOf(yaml: string, env?: Env, cwd?: string) {
  try {
    parse(yaml, env, cwd);
  } catch (error) {
    if (error instanceof ConfigError) return error.message.split('\n');
    throw error;
  }
  throw new Error('the settings were accepted');
}

export const githubWith = (secret: string, id = 'id') =>
  `providers:\n  github:\n    client_id: ${id}\n    client_secret: ${secret}\n`;

/** The same text as editors and shells save it. */
export const SAVED_AS: Record<string, (text: string) => string | Buffer> = {
  'CRLF line ends': (text) => text.replaceAll('\n', '\r\n'),
  'CR line ends': (text) => text.replaceAll('\n', '\r'),
  'a byte order mark': (text) => `\uFEFF${text}`,
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'no last line end': (text) => text.trimEnd(),
  'blank lines around it': (text) => `\n  \n${text}\n\n`,
  'trailing spaces': (text) => text.replaceAll('\n', '  \n'),
};
