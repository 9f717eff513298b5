import { hashSync } from '@node-rs/bcrypt';
import { type BrokerOptions, startBroker } from './broker.js';

export const PASSWORDS = { ada: 'correct horse: é', bob: 'battery staple' };

export const htpasswdOf = (passwords: Record<string, string>) =>
  Object.entries(passwords)
    .map(([name, password]) => `${name}:${hashSync(password, 4)}`)
    .join('\n');

export const basic = (username: string, password: string) => ({
  authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
});

export const postLogin = (
  broker,
  fields: Record<string, string>,
  headers: Record<string, string> = {},
): Promise<Response> =>
  broker.fetch('/login', { method: 'POST', body: new URLSearchParams(fields), headers });

/** A broker with the provider `team`, whose people are ada and bob. */
export async function startTeam(settings: Record<string, any> = {}, options: BrokerOptions = {}) {
  const providers = { team: { type: 'htpasswd', users: htpasswdOf(PASSWORDS) }, ...settings.providers };
  const broker = await startBroker({ ...settings, providers }, options);
  const status = async (username: string, password: string, headers = {}) =>
    (await postLogin(broker, { username, password }, headers)).status;
  return { broker, status };
}
