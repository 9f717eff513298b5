// Runs billing.yml and ledger.yml on free ports and in a folder that it removes, and shows one request getting through.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

async function listen(handle) {
  const server = createServer(handle).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

async function until(what, attempt) {
  for (let tries = 0; tries < 300; tries++) {
    const result = await attempt().catch(() => undefined);
    if (result) return result;
    await sleep(200);
  }
  throw new Error(`gave up waiting for ${what}`);
}

let lastToken;
const app = await listen(({ headers }, response) => {
  lastToken = headers.authorization;
  response.end(`hello, ${headers['x-service']}`);
});
const spare = [await listen(), await listen()];
const [APP_PORT, LEDGER_PORT, SIGNER_PORT] = [app, ...spare].map((server) => server.address().port);
await Promise.all(spare.map((server) => once(server.close(), 'close')));

const folder = mkdtempSync(join(tmpdir(), 'two-services-'));
const command = (name, ...args) => [
  process.execPath,
  [MAIN, ...args, '--config', join(folder, `${name}.yml`)],
  {
    env: { APP_PORT, LEDGER_PORT, SIGNER_PORT, DATA_DIR: join(folder, name) },
    stdio: ['ignore', 'ignore', 'inherit'],
  },
];
const atLedger = async (...args) => (await promisify(execFile)(...command('ledger', ...args))).stdout;
const brokers = ['ledger', 'billing'].map((name) => {
  copyFileSync(new URL(`${name}.yml`, import.meta.url), join(folder, `${name}.yml`));
  const child = spawn(...command(name, 'serve'));
  return { child, ended: once(child, 'exit') };
});

async function call(port, path, headers = {}) {
  const [response] = await once(
    request({ host: '127.0.0.1', port, path, headers, agent: false }).end(),
    'response',
  );
  const body = await text(response);
  return `${response.statusCode} ${body.startsWith('{') ? JSON.parse(body).error_description : body.trim()}`;
}
const direct = (headers) => call(LEDGER_PORT, '/entries', headers);
const signed = () => call(SIGNER_PORT, `http://localhost:${LEDGER_PORT}/entries`);

try {
  const { kid } = await until("billing's key", async () =>
    JSON.parse(await atLedger('keys', 'list', '--json')).find(({ state }) => state === 'pending'),
  );
  console.log(`Without the signer:       ${await direct()}`);
  console.log(`Before approval:          ${await signed()}`);
  console.log(`jwt-broker keys approve:  ${(await atLedger('keys', 'approve', 'billing', kid)).trim()}`);
  console.log(
    `Through the signer:       ${await until('the approval', () => signed().then((answer) => answer.startsWith('200') && answer))}`,
  );
  console.log(`The same token again:     ${await direct({ authorization: lastToken })}`);
} finally {
  for (const { child } of brokers) child.kill();
  await Promise.all(brokers.map(({ ended }) => ended));
  app.close();
  rmSync(folder, { recursive: true, force: true });
}
