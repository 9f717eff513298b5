import express from 'express';
import Fastify from 'fastify';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { type AuthOptions, claimsOf, connectAuth, fastifyAuth } from '../../src/verify/index.js';
import { START, serve, startBroker } from './support.js';

/** Starts an API that answers with `request.auth`, and sends the cause of a fault to `log`. */
type StartApi = (options: AuthOptions, handled: () => void, log: (line: string) => void) => Promise<string>;

function captureConsole(log: (line: string) => void) {
  const spy = vi.spyOn(console, 'error').mockImplementation((error) => log(`${error} ${error.cause}`));
  onTestFinished(() => spy.mockRestore());
}

const frameworks: Record<string, StartApi> = {
  async Fastify(options, handled, log) {
    const app = Fastify({ logger: { level: 'error', stream: { write: log } }, forceCloseConnections: true });
    onTestFinished(() => app.close());
    await app.register(fastifyAuth, options);
    app.get('/', async (request) => {
      handled();
      return (request as any).auth;
    });
    return app.listen({ host: '127.0.0.1', port: 0 });
  },
  Express(options, handled, log) {
    captureConsole(log);
    return serve(
      express()
        .use(connectAuth(options))
        .get('/', (request, response) => {
          handled();
          response.json((request as any).auth);
        }),
    );
  },
  'node:http'(options, handled, log) {
    captureConsole(log);
    const auth = connectAuth(options);
    return serve((request, response) =>
      auth(request, response, () => {
        handled();
        response.end(JSON.stringify(claimsOf(request)));
      }),
    );
  },
};

describe.each(Object.entries(frameworks))('%s', (_name, startApi) => {
  async function setUp(options?: AuthOptions) {
    const broker = await startBroker();
    const handled = vi.fn();
    const logged: string[] = [];
    const url = await startApi(options ?? broker.options(), handled, (line) => logged.push(line));
    const get = (authorization?: string, query = '') =>
      fetch(url + query, { headers: authorization ? { authorization } : {} });
    return { broker, handled, logged, get };
  }

  test.each(['Bearer ', 'bearer  '])('gives the handler the claims after "%s"', async (scheme) => {
    const { broker, get } = await setUp();
    const response = await get(scheme + (await broker.token()));
    expect(await response.json()).toMatchObject({ sub: 'ada', kind: 'app' });
  });

  test.each([undefined, 'Bearer', 'Basic YTpi'])('answers %s with a bare challenge', async (header) => {
    const { broker, get, handled } = await setUp();
    const response = await get(header, `?access_token=${await broker.token()}`);
    expect(response.status).toBe(401);
    expect(response.headers.get('www-authenticate')).toBe('Bearer');
    expect(handled).not.toHaveBeenCalled();
  });

  test('answers a bad token with invalid_token', async () => {
    const { broker, get, handled } = await setUp();
    const response = await get(`Bearer ${await broker.token({ exp: START })}`);
    expect(response.status).toBe(401);
    expect(response.headers.get('www-authenticate')).toBe(
      'Bearer error="invalid_token", error_description="The token has expired"',
    );
    expect(await response.json()).toEqual({
      error: 'token_expired',
      error_description: 'The token has expired',
    });
    expect(handled).not.toHaveBeenCalled();
  });

  test('answers 503 without keys, and tells only the log why', async () => {
    const { broker, get, handled, logged } = await setUp();
    broker.goDown();
    const token = await broker.token();
    const response = await get(`Bearer ${token}`);
    expect(response.status).toBe(503);
    expect(response.headers.get('retry-after')).toBe('5');
    expect(response.headers.has('www-authenticate')).toBe(false);
    expect(await response.text()).not.toContain(broker.issuer);
    expect(logged.join()).toContain(broker.issuer);
    expect(logged.join()).not.toContain(token);
    expect(handled).not.toHaveBeenCalled();
  });

  test('answers 503 when a given verifier breaks', async () => {
    const { get, handled } = await setUp({ verifier: { verify: () => Promise.reject(new Error('broken')) } });
    expect((await get('Bearer abc')).status).toBe(503);
    expect(handled).not.toHaveBeenCalled();
  });
});

describe('Fastify scopes', () => {
  test('the whole scope is guarded, but not its parent or a route that opts out', async () => {
    const broker = await startBroker();
    const app = Fastify();
    app.get('/outside', async () => 'ok');
    await app.register(async (api) => {
      api.get('/earlier', async () => 'ok');
      await api.register(async (child) => child.get('/earlier-child', async () => 'ok'));
      await api.register(fastifyAuth, { verifier: broker.verifier() });
      await api.register(async (child) => child.get('/child', async () => 'ok'));
      api.get('/open', { config: { auth: false } }, async () => 'ok');
      api.get('/falsy', { config: { auth: 0 } }, async () => 'ok');
    });
    for (const url of ['/outside', '/open']) expect((await app.inject(url)).statusCode, url).toBe(200);
    for (const url of ['/earlier', '/earlier-child', '/child', '/falsy']) {
      expect((await app.inject(url)).statusCode, url).toBe(401);
    }
  });

  test('a nested registration adds its own check', async () => {
    const broker = await startBroker();
    const app = Fastify();
    await app.register(fastifyAuth, broker.options({ audience: ['api', 'admin'] }));
    await app.register(async (admin) => {
      await admin.register(fastifyAuth, broker.options({ audience: 'admin' }));
      admin.get('/', async (request) => claimsOf(request).sub);
    });
    const get = async (aud: string) =>
      app.inject({ url: '/', headers: { authorization: `Bearer ${await broker.token({ aud })}` } });
    expect((await get('admin')).body).toBe('ada');
    expect((await get('api')).statusCode).toBe(401);
  });

  test('bad options stop the start', async () => {
    const app = Fastify();
    app.register(fastifyAuth, {} as any);
    await expect(app.ready()).rejects.toThrow('issuer is required');
  });
});

test('connectAuth leaves a response alone that was sent in the meantime', async () => {
  const auth = connectAuth((await startBroker()).options());
  const url = await serve((request, response) => {
    auth(request, response, () => {});
    response.writeHead(504).end();
  });
  expect((await fetch(url)).status).toBe(504);
});

test('claimsOf throws on a request that was not guarded', () => {
  expect(() => claimsOf({ headers: {} })).toThrow('not behind');
});
