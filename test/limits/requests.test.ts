import { once } from 'node:events';
import { request } from 'node:http';
import { Readable } from 'node:stream';
import { SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { serve } from '../support/basics.js';
import { APP, ROOT } from '../support/broker.js';
import { describeCapped, KB, MB, startCapped } from '../support/capped.js';
import { flood, pour } from '../support/floods.js';
import { bearer, send } from '../support/guarded.js';
import { htpasswdOf } from '../support/passwords.js';

const FORM = 'application/x-www-form-urlencoded';
const x = (length: number) => 'x'.repeat(length);

describeCapped(() => {
  test('headers, bodies, parameters, passwords and tokens', async () => {
    const longUri = (length: number) => `${APP}/`.padEnd(length, 'x');
    const broker = await startCapped({
      redirect_uris: [longUri(2048)],
      // bcrypt reads only the start of a password, so nothing but the limit refuses a longer one.
      providers: { team: { type: 'htpasswd', users: htpasswdOf({ [x(256)]: x(72), [x(257)]: x(72) }) } },
    });
    const { port } = broker;
    const status = async (path: string, headers = {}) => (await send({ port, path, headers })).status;
    const post = (body: string, type = FORM) =>
      send({ port, path: '/login', method: 'POST', headers: { 'content-type': type } }, body);
    const twenty = (task: () => Promise<unknown>) => Promise.all(Array.from({ length: 20 }, task));

    expect(await status('/pubkey', { a: x(64 * KB - 100) })).toBe(200);
    expect(await status(`/pubkey?${x(64 * KB - 100)}`)).toBe(200);
    expect(await status('/pubkey', { a: x(64 * KB) })).toBe(431);
    await twenty(() => flood(port, 'GET /', x(64 * KB)));
    await twenty(() => flood(port, 'GET / HTTP/1.1\r\n', 'a: b\r\n'.repeat(10_000)));

    const form = `username=${x(256)}&password=${x(72)}&rest=`;
    expect((await post(form.padEnd(64 * KB, 'x'))).status).toBe(200);
    expect(await post(form.padEnd(64 * KB + 1, 'x'))).toMatchObject({
      status: 413,
      body: expect.stringContaining('too large'),
    });
    expect((await post('['.repeat(32 * KB) + ']'.repeat(32 * KB), 'application/json')).status).toBeLessThan(
      500,
    );
    const start = `POST /login HTTP/1.1\r\nHost: a\r\nContent-Type: ${FORM}\r\n`;
    await twenty(() => flood(port, `${start}Content-Length: ${1e12}\r\n\r\n`, x(64 * KB)));
    await twenty(() =>
      flood(port, `${start}Transfer-Encoding: chunked\r\n\r\n`, `8000\r\n${x(32 * KB)}\r\n`),
    );

    for (const [name, limit, make] of [
      ['state', 2048, x],
      ['redirect_uri', 2048, longUri],
      ['return_to', 8192, (length: number) => `/${x(length - 1)}`],
    ] as const) {
      expect(await status(`/login?${name}=${make(limit)}`), name).toBe(200);
      expect(await send({ port, path: `/login?${name}=${make(60_000)}` })).toMatchObject({
        status: 400,
        body: expect.stringContaining(`longer than ${limit} characters`),
      });
    }

    const signIn = async (name: number, password: number) =>
      (await post(`username=${x(name)}&password=${x(password)}`)).status;
    expect(await Promise.all([signIn(256, 4096), signIn(257, 72), signIn(256, 60_000)])).toEqual([
      200, 400, 400,
    ]);

    const { kid } = (await (await fetch(`${broker.url}/.well-known/jwks.json`)).json()).keys[0];
    const tokenWith = (padding: number) =>
      new SignJWT({ iss: ROOT, aud: ROOT, kind: 'app', sub: 'a', padding: x(padding) })
        .setExpirationTime('1h')
        .setProtectedHeader({ alg: 'ES256', kid })
        .sign(broker.privateKey);
    const under = await tokenWith(12_000);
    expect(under.length).toBeGreaterThan(16 * KB - 100);
    expect(await status('/token', bearer(under))).toBe(200);
    expect(await send({ port, path: '/token', headers: bearer(await tokenWith(45_000)) })).toMatchObject({
      status: 401,
      body: expect.stringContaining('longer than 16384 bytes'),
    });
    await broker.expectServing();
  });

  test("an upstream's headers have a limit, and a body has none either way", async () => {
    const app = await serve(async (request, response) => {
      if (request.url === '/under') return response.writeHead(200, { a: x(64 * KB - 200) }).end();
      if (request.url === '/endless') return pour(request.socket, `HTTP/1.1 200 OK\r\na: ${x(MB)}`);
      request.pipe(response);
    });
    const broker = await startCapped(
      { guard: { routes: [{ host: 'app.example.com', upstream: app.url, access: 'public' }] } },
      { heapMb: 64 },
    );
    const get = (path: string) => send({ port: broker.port, path, headers: { host: 'app.example.com' } });
    expect((await get('/under')).headers.a).toHaveLength(64 * KB - 200);
    expect((await broker.logging('Headers Overflow', () => get('/endless'))).status).toBe(502);

    const upload = request({
      host: '127.0.0.1',
      port: broker.port,
      method: 'PUT',
      headers: { host: 'app.example.com' },
    });
    Readable.from(Array(64).fill(Buffer.alloc(MB))).pipe(upload);
    let received = 0;
    for await (const chunk of (await once(upload, 'response'))[0]) received += chunk.length;
    expect(received).toBe(64 * MB);
    await broker.expectServing();
  });
});
