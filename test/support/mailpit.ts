import { join } from 'node:path';
import { freePort, scratchFolder } from './basics.js';
import { eventually, launch } from './command.js';
import { findProgram } from './programs.js';

export const MAILPIT = findProgram('mailpit');

export interface Received {
  subject: string;
  from: { Name: string; Address: string };
  /** The envelope's sender. */
  returnPath: string;
  /** Who the sender logged in as. */
  username: string;
  text: string;
  html: string;
  link: string;
  code: string;
}

/** A real SMTP server on loopback until the test ends. */
export async function startMailpit(flags: string[] = [], env: Record<string, string> = {}) {
  const cwd = scratchFolder();
  const [smtp, web] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const places = ['--smtp', smtp, '--listen', web, '--database', join(cwd, 'mail.db')];
  const { output } = launch(
    MAILPIT!,
    [...places, '--disable-version-check', '--smtp-disable-rdns', ...flags],
    { cwd, env },
  );
  const api = async (path: string) => (await fetch(`http://${web}/api/v1/${path}`)).json() as Promise<any>;
  /** Oldest first. Reading a mail marks it. */
  const unread = async (): Promise<any[]> =>
    (await api('messages')).messages.filter(({ Read }) => !Read).reverse();
  await eventually(async () => {
    if (!`${output.stdout}${output.stderr}`.includes('[smtpd] starting'))
      throw new Error(`Mailpit is not ready: ${output.stderr}${output.stdout}`);
    await unread();
  });

  return {
    /** Its host and port. */
    smtp,
    /** For the broker's `mail`. */
    settings: { url: `smtp://${smtp}`, from: 'Example Login <login@example.com>' },
    unreadSubjects: async () => (await unread()).map(({ Subject }) => Subject),
    /** Waits for an unread mail to this address. */
    async next(address: string): Promise<Received> {
      const id = await eventually(async () => {
        const found = (await unread()).find(({ To }) => To.some(({ Address }) => Address === address));
        if (!found) throw new Error(`no mail to ${address}`);
        return found.ID;
      });
      const { Subject, From, ReturnPath, Username, Text, HTML } = await api(`message/${id}`);
      return {
        subject: Subject,
        from: From,
        returnPath: ReturnPath,
        username: Username,
        text: Text,
        html: HTML,
        link: /^https?:\S+/m.exec(Text)?.[0] ?? '',
        code: /^\d{3} \d{3} \d{3}/m.exec(Text)?.[0] ?? '',
      };
    },
  };
}
