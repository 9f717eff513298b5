import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { freePort, serve } from '../support/basics.js';
import { describeCapped, KB, startCapped } from '../support/capped.js';
import { eventually } from '../support/command.js';
import { pour, trickle } from '../support/floods.js';
import { openSocket } from '../support/guarded.js';

const HASTY = { nodeArgs: ['--import', new URL('../support/hasty-servers.mjs', import.meta.url).href] };
const HASTE = 5;
const host = 'app.example.com';
const POST =
  'POST /login HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: 65000\r\n\r\n';

describeCapped(() => {
  // One test, so that all of them wait at once.
  test('slow clients get their time and no more, and hold nobody up', async () => {
    let readers = 0;
    let cutOff = 0;
    const app = await serve(async (request, response) => {
      if (request.method === 'PUT') return response.end(await text(request).catch(() => ''));
      readers++;
      response.on('close', () => cutOff++);
      pour(response, Buffer.alloc(64 * KB));
    });
    const signerPort = await freePort();
    const routes = [
      { host, path: '/upload', upstream: app.url, access: 'public' },
      { host, upstream: app.url, access: 'public', idle_timeout: 3 },
    ];
    const signer = { listen: `127.0.0.1:${signerPort}`, issuer: 'billing', hosts: [`127.0.0.1:${app.port}`] };
    const [plain, proxy] = await Promise.all([
      startCapped({ signer }, HASTY),
      startCapped({ guard: { routes } }, HASTY),
    ]);

    const upload = request({
      host: '127.0.0.1',
      port: proxy.port,
      method: 'PUT',
      path: '/upload',
      headers: { host },
    });
    const echoed = new Promise((resolve) =>
      upload.on('response', (answer) => resolve(text(answer))).on('error', resolve),
    );
    upload.write('begun, ');
    for (let count = 0; count < 10; count++)
      openSocket(proxy.port, `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`).socket.pause();

    const crowd = (port: number, start: string, drip: string) =>
      Promise.all(Array.from({ length: 20 }, () => trickle(port, start, drip)));
    const waiting = Promise.all([
      crowd(plain.port, '', ''),
      crowd(proxy.port, `GET / HTTP/1.1\r\nHost: ${host}\r\na: ${'x'.repeat(60 * KB)}`, 'x'),
      crowd(plain.port, POST + ' '.repeat(60_000), ' '),
      trickle(signerPort, `CONNECT 127.0.0.1:${app.port} HTTP/1.1\r\n\r\n`, ''),
    ]);
    await plain.expectServing();
    await proxy.expectServing();

    const [silent, headers, bodies, tunnel] = await waiting;
    for (const [clients, limit] of [
      [silent, 30],
      [headers, 30],
      [bodies, 60],
    ] as const) {
      expect(Math.min(...clients.map(({ seconds }) => seconds)) * HASTE).toBeGreaterThan(limit - 1);
      // A reset can overtake the answer to a client that is still sending.
      expect(clients.map(({ received }) => received)).toContainEqual(expect.stringContaining(' 408 '));
    }
    expect(tunnel.received).toContain('200 Connection established');
    expect(tunnel.seconds).toBeGreaterThan(9.5);

    // Past the next look at the connections, at which the upload would have been cut too.
    await setTimeout(1500);
    upload.end('and ended');
    expect(await echoed).toBe('begun, and ended');
    await eventually(() => expect([readers, cutOff]).toEqual([10, 10]));
    await plain.expectServing();
    await proxy.expectServing();
  });
});
