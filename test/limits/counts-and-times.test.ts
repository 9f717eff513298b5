import { expect, onTestFinished, test, vi } from 'vitest';
import { serve } from '../support/basics.js';
import { expectRefusal, ROOT, startBroker, tokenIn } from '../support/broker.js';
import { eventually } from '../support/command.js';
import { startCorp } from '../support/corp.js';
import { bearer, startGuard } from '../support/guarded.js';
import { startOAuth } from '../support/oauth.js';
import { basic, postLogin } from '../support/passwords.js';

const x = (length: number) => 'x'.repeat(length);
const host = 'app.example.com';

test('an attempt lasts 15 minutes', async () => {
  const { broker } = await startCorp();
  async function finishAfter(seconds: number) {
    const visitor = broker.visitor();
    const { location } = await visitor.go(`${ROOT}/login/corp`, { stopAt: /\/callback\/corp\?/ });
    broker.clock.advance(seconds);
    return visitor.go(location!);
  }
  tokenIn(await finishAfter(14 * 60));
  expectRefusal(await finishAfter(15 * 60), 400, 'stale_attempt');
});

test("the guard's methods, cookies and way back", async () => {
  const { ask, broker } = await startGuard(
    { routes: [{ host, access: 'signed_in' }] },
    { session: { cookie_domain: 'example.com' } },
  );
  const cookie = `jwt_token=${(await broker.signIn('corp')).visitor.cookie('jwt_token')}`;

  const naming = async (count: number) => {
    const others = Array.from({ length: count - 1 }, (_, index) => `M${index}`).join();
    return (await ask('/', { cookie, 'x-http-method-override': others })).status;
  };
  expect(await Promise.all([4, 5, 9000].map(naming))).toEqual([200, 400, 400]);

  const inPlace = async (place: number) =>
    (await ask('/', { cookie: 'jwt_token=old; '.repeat(place - 1) + cookie })).status;
  expect(await Promise.all([4, 5, 4000].map(inPlace))).toEqual([200, 401, 401]);

  const origin = `https://${host}`;
  const wayBack = async (length: number) => {
    const { headers } = await ask(`/${x(length - origin.length - 1)}`, { accept: 'text/html' });
    return new URL(headers.location).searchParams.get('return_to');
  };
  expect(await wayBack(8192)).toHaveLength(8192);
  expect([await wayBack(8193), await wayBack(60_000)]).toEqual([`${origin}/`, `${origin}/`]);
});

test('identity headers: each, all together, and their number', async () => {
  const { ask, tokenWith } = await startGuard({
    max_header_size: 2000,
    routes: [{ host, access: 'signed_in', claim_headers: true }],
  });
  async function headersFor(count: number, length: number) {
    const claims = Object.fromEntries(Array.from({ length: count }, (_, index) => [`c${index}`, x(length)]));
    const { headers } = await ask('/', bearer(await tokenWith(claims)));
    const named = (pattern: RegExp) => Object.keys(headers).filter((name) => pattern.test(name)).length;
    return {
      sent: named(/^token-claim-c\d/),
      inAll: named(/^token-claim-|^x-auth-request-(?!overage)/),
      leftOut: headers['x-auth-request-overage'],
    };
  }
  expect(await headersFor(1, 2000)).toMatchObject({ sent: 1, leftOut: undefined });
  expect(await headersFor(1, 2001)).toMatchObject({ sent: 0, leftOut: 'Token-Claim-C0' });
  expect(await headersFor(3, 1900)).toMatchObject({ sent: 3, leftOut: undefined });
  expect(await headersFor(5, 1900)).toMatchObject({ sent: 3, leftOut: 'Token-Claim-C3,Token-Claim-C4' });
  expect(await headersFor(58, 1)).toMatchObject({ inAll: 64, leftOut: undefined });
  expect(await headersFor(900, 1)).toMatchObject({
    inAll: 64,
    leftOut: expect.stringMatching(/^Token-Claim-C58,/),
  });
});

test('an http back end may redirect 5 times', async () => {
  let hops = 5;
  const backEnd = await serve(({ url }, response) => {
    const hop = Number(url!.slice(1));
    response.writeHead(hop < hops ? 302 : 200, { location: `/${hop + 1}` }).end();
  });
  const broker = await startBroker({
    providers: { back: { type: 'http', url: `${backEnd.url}/0`, follow_redirects: true } },
  });
  const status = async () => (await postLogin(broker, { username: 'ada', password: 'hush' })).status;
  expect(await status()).toBe(200);
  for (hops of [6, Infinity]) expect(await status()).toBe(502);
});

test('Basic remembers a right password for 30 s, and a wrong one for 2 s', async () => {
  let calls = 0;
  const right = basic('ada', 'hush');
  const backEnd = await serve(({ headers }, response) => {
    calls++;
    response.writeHead(headers.authorization === right.authorization ? 200 : 401).end();
  });
  const { ask, broker } = await startGuard(
    { routes: [{ host, accept: ['basic'], access: 'signed_in' }] },
    { providers: { back: { type: 'http', url: backEnd.url } } },
  );
  // A second is too little room beside a clock that runs on.
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now());
  onTestFinished(() => clock.mockRestore());
  async function callsAfter(seconds: number, headers: object) {
    broker.clock.advance(seconds);
    await ask('/', headers);
    return calls;
  }
  expect([await callsAfter(0, right), await callsAfter(29, right), await callsAfter(1, right)]).toEqual([
    1, 1, 2,
  ]);
  const wrong = basic('ada', 'guess');
  expect([await callsAfter(0, wrong), await callsAfter(1, wrong), await callsAfter(1, wrong)]).toEqual([
    3, 3, 4,
  ]);
});

test('a provider checks 8 passwords at once, and 200 wait', async () => {
  const held: (() => void)[] = [];
  let holding = true;
  const backEnd = await serve((_, response) => (holding ? held.push(() => response.end()) : response.end()));
  const { ask } = await startGuard(
    { routes: [{ host, accept: ['basic'], access: 'signed_in' }] },
    { providers: { back: { type: 'http', url: backEnd.url, timeout: 60 } } },
  );
  const statuses: number[] = [];
  const asking = Array.from({ length: 230 }, async (_, index) => {
    statuses.push((await ask('/', basic(`user${index}`, 'hush'))).status);
  });
  await eventually(() => expect([held.length, statuses]).toEqual([8, Array(22).fill(503)]));
  holding = false;
  for (const answer of held) answer();
  await Promise.all(asking);
  expect(statuses.slice(22)).toEqual(Array(208).fill(200));
});

test('an authorization request of nearly 24 KB, with a nonce of 512 characters, gets its code', async () => {
  const { visit } = await (await startOAuth()).authorize('web', {
    login_hint: x(254),
    nonce: x(512),
    ui_locales: x(22_800),
  });
  expect(visit.location).toContain('code=');
});
