import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import { type AddressInfo, createServer as createTcpServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A folder with these files, removed when the test ends. */
export function scratchFolder(files: Record<string, string | Buffer> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'jwt-broker-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Below the ephemeral range, where no outgoing call can take one. Each worker has a block of its own. */
const PORTS = { first: 12_000, inBlock: 2500, blocks: 8 };
const block = PORTS.first + (Number(process.env.VITEST_POOL_ID ?? 0) % PORTS.blocks) * PORTS.inBlock;
let turn = Math.floor(Math.random() * PORTS.inBlock);

/** For a program that must be told its port. */
export async function freePort(): Promise<number> {
  const port = block + (turn++ % PORTS.inBlock);
  const server = createTcpServer();
  const free = await new Promise((resolve) => {
    server
      .once('error', () => resolve(false))
      .listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
  return free ? port : freePort();
}

/** An HTTP server on loopback until the test ends. `stop` and `start` take it away and bring it back. */
export async function serve(handle: RequestListener) {
  const server = createServer({ maxHeaderSize: 128 * 1024 }, handle);
  const port = await freePort();
  const start = () =>
    new Promise<void>((resolve, reject) => server.once('error', reject).listen(port, '127.0.0.1', resolve));
  const stop = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  await start();
  onTestFinished(stop);
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, port, server, start, stop };
}

/** The real time, plus what a test has added. */
export function testClock() {
  let offset = 0;
  return {
    now: () => Date.now() + offset,
    advance(seconds: number) {
      offset += seconds * 1000;
    },
  };
}
