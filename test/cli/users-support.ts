import { createHash } from 'node:crypto';
import { hashSync } from '@node-rs/bcrypt';
import { type Broker, ROOT, startBroker } from '../support/broker.js';
import { run, writeConfig } from '../support/command.js';

export const PASSWORD = 'correct horse';
export const BCRYPT = hashSync(PASSWORD, 4);
export const sha1 = (password: string) => `{SHA}${createHash('sha1').update(password).digest('base64')}`;

export const post = (broker: Broker, username: string, password = PASSWORD) =>
  broker.fetch('/login', { method: 'POST', body: new URLSearchParams({ username, password }) });
export const statusOf = async (broker: Broker, username: string, password?: string) =>
  (await post(broker, username, password)).status;
export const tokenOf = async (broker: Broker, username: string, password?: string) =>
  (await post(broker, username, password)).text();
export const claimsFor = async (broker: Broker, username: string, password?: string) =>
  broker.claimsOf(await tokenOf(broker, username, password));

/** A running broker, and `jwt-broker users` on the same store. */
export async function brokerWithCommand(changes: Record<string, any> = {}, files = {}) {
  const settings = {
    providers: { local: { type: 'local' } },
    jwt: { rotate_every: '30d', signing_method: 'ES256' },
    ...changes,
  };
  const broker = await startBroker(settings, { files });
  writeConfig(broker.folder, { root_uri: ROOT, ...settings });
  const users = (args: string[], input?: string) => run(['users', ...args], { cwd: broker.folder, input });
  return { broker, users };
}
