import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { freePort, scratchFolder } from '../support/basics.js';
import { APP, newEcKey, pemOf, ROOT } from '../support/broker.js';
import { run, startProcess, writeConfig } from '../support/command.js';
import { bearer, send, startEchoApp } from '../support/guarded.js';
import { startInbox } from '../support/mail.js';
import { WEB } from '../support/oauth.js';
import { startPlainProvider } from '../support/plain-provider.js';
import { Visitor } from '../support/visitor.js';
import { Secrets } from './secrets.js';

export const host = 'app.example.com';
export const random = () => randomBytes(24).toString('base64url');

const LEAKY_PLUGIN = `export default () => ({
  start({ state, callbackUrl }) {
    console.error('started with', state.slice(5, 20));
    return { url: callbackUrl + '?state=' + state };
  },
  finish: () => ({ id: 'someone' }),
});`;

/** A real process with every feature on, and a tap on each of its lines. */
export async function startTapped(databaseUrl: string) {
  const secrets = new Secrets();
  const secret = (name: string) => secrets.add(name, random() + random());
  const cwd = scratchFolder({ 'leaky.mjs': LEAKY_PLUGIN });
  const [provider, inbox, app] = [await startPlainProvider(), await startInbox(), await startEchoApp()];
  provider.givesRefreshTokens = true;
  provider.settings.client_secret = random();
  const [toProvider, toApp] = [await secrets.tap(provider.port), await secrets.tap(app.port)];
  const [port, signerPort, nobody] = [await freePort(), await freePort(), await freePort()];
  const [password, client_secret, jobSecret] = ['password', 'client_secret', 'issuer secret'].map(secret);
  const private_key = pemOf(newEcKey());
  secrets.add('private key', private_key.replace(/-----.*-----|\n/g, ''));
  const database = Object.assign(new URL(databaseUrl), { password: secret('database password') });
  const confidential = { client_secret, audience: 'api' };
  const settings = {
    root_uri: ROOT,
    redirect_uri: APP,
    log: { level: 'trace' },
    database_url: database.href,
    secret: secret('broker secret'),
    jwt: { private_key, refreshes: 1 },
    providers: {
      corp: {
        ...provider.settings,
        token_url: `${toProvider.url}/token`,
        userinfo_url: `${toProvider.url}/user`,
      },
      local: { type: 'local' },
      mail: { type: 'email', allow: 'example.com' },
      leaky: { type: 'plugin', module: 'leaky.mjs' },
    },
    mail: inbox.settings,
    sign_in: { rate_limit: 0 },
    session: { cookie_domain: 'example.com' },
    guard: {
      routes: [
        { host, path: '/down', upstream: `http://127.0.0.1:${nobody}`, access: 'signed_in' },
        { host, path: '/closed', upstream: app.url, access: [{ allow: { roles: 'nobody' } }] },
        { host, upstream: app.url, accept: ['basic', 'api_key'], access: 'signed_in' },
      ].map((route) => ({
        ...route,
        sources: ['bearer', ...(route.accept ?? []), 'cookie', { query: 'token' }],
      })),
    },
    clients: {
      web: { client_secret, redirect_uris: WEB },
      cli: { grant_types: ['device_code'] },
      billing: { ...confidential, grant_types: 'client_credentials' },
      ci: {
        audience: 'api',
        exchange: {
          issuer: 'https://ci.example.com',
          audience: 'broker',
          secret: jobSecret,
          access: [{ allow: { ref: 'main' } }],
        },
      },
    },
    signer: {
      listen: `127.0.0.1:${signerPort}`,
      issuer: 'billing',
      hosts: [toApp.port, nobody].map((each) => `127.0.0.1:${each}`),
    },
  };
  writeConfig(cwd, settings);
  const broker = await startProcess({ cwd }, port);
  const [front, signer] = [await secrets.tap(port), await secrets.tap(signerPort)];
  const commands: string[] = [];
  const visitor = () => new Visitor({ [ROOT]: front.url });
  return {
    ...{ secrets, broker, provider, inbox, password, client_secret, jobSecret, visitor, settings, cwd },
    /** Through the signer, to a target that answers and to one that is down. */
    signed: (path: string) =>
      Promise.all(
        [toApp.port, nobody, port].map(
          async (target) =>
            (
              await send({
                port: signer.port,
                path: `http://127.0.0.1:${target}${path}`,
                headers: bearer(random()),
              })
            ).status,
        ),
      ),
    /** A command's result is on its stdout; its stderr is log. */
    async command(args: string[], input?: string) {
      const { code, stdout, stderr } = await run(args, { cwd, input });
      expect(code, stderr).toBe(0);
      commands.push(stderr);
      return stdout.trim();
    },
    call: (path: string, headers = {}, body?: string, method = body === undefined ? 'GET' : 'POST') =>
      send({ port: front.port, path, method, headers }, body),
    log: () => [broker.output.stdout, broker.output.stderr, ...commands].join('\n'),
  };
}

export type Run = Awaited<ReturnType<typeof startTapped>>;
