import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { serve } from '../support/basics.js';
import { CHROMIUM, expectWellMade, shareChromium } from '../support/chromium.js';
import { DEVICE_GRANT, SECRET } from '../support/oauth.js';
import { describeWith } from '../support/programs.js';
import { alert, fill, follow, heading, inspect, press, startSite, typePassword } from './support.js';

/** Code with PKCE, a refresh and userinfo, all by fetch. It shows the outcome as its heading. */
const singlePageApp = (issuer: string) => `<!doctype html><h1></h1><script type="module">
const base64url = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes))).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
const json = async (url, init) => (await fetch(url, init)).json();
const broker = await json('${issuer}/.well-known/openid-configuration');
const client = { client_id: 'spa', redirect_uri: location.origin + '/spa' };
const grant = (fields) =>
  json(broker.token_endpoint, { method: 'POST', body: new URLSearchParams({ ...client, ...fields }) });
const code = new URLSearchParams(location.search).get('code');
if (code) {
  const first = await grant({ grant_type: 'authorization_code', code, code_verifier: sessionStorage.verifier });
  const tokens = await grant({ grant_type: 'refresh_token', refresh_token: first.refresh_token });
  const person = await json(broker.userinfo_endpoint, { headers: { authorization: 'Bearer ' + tokens.access_token } });
  const { keys } = await json(broker.jwks_uri);
  const { error } = await grant({ grant_type: 'refresh_token', refresh_token: 'made-up' });
  document.querySelector('h1').textContent = [person.name, keys.length + ' key', error].join(', ');
} else {
  sessionStorage.verifier = base64url(crypto.getRandomValues(new Uint8Array(32)));
  const hash = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(sessionStorage.verifier));
  const pkce = { code_challenge: base64url(hash), code_challenge_method: 'S256' };
  location = broker.authorization_endpoint + '?' + new URLSearchParams({ ...client, ...pkce, response_type: 'code', scope: 'openid' });
}
</script>`;

/** The broker, and its clients on another site. */
async function start() {
  const site = await startSite();
  const { broker, root } = site;
  const received: Record<string, string>[] = [];
  const { port } = await serve(async (request, response) => {
    const { pathname, search } = new URL(request.url!, app);
    if (pathname === '/callback') {
      const fields = new URLSearchParams(request.method === 'POST' ? await text(request) : search);
      received.push({ method: request.method!, ...Object.fromEntries(fields) });
    }
    response.setHeader('content-type', 'text/html');
    response.end(pathname === '/spa' ? singlePageApp(root) : `<h1>At ${pathname}</h1>`);
  });
  const app = `http://app.other.localhost:${port}`;
  const web = { client_secret: SECRET, redirect_uris: `${app}/callback`, allow_http: true };
  await broker.restart({
    root_uri: root,
    clients: {
      spa: { redirect_uris: `${app}/spa`, allow_http: true },
      web: { ...web, post_logout_redirect_uris: `${app}/bye` },
      partner: { ...web, label: 'Partner reports', consent: true, scopes: ['reports:read', 'reports:write'] },
      cli: { label: 'Acme CLI', grant_types: ['device_code', 'refresh_token'] },
    },
  });
  const call = async (path: string, fields: Record<string, string>) =>
    (
      await fetch(`${broker.address}/oauth/${path}`, { method: 'POST', body: new URLSearchParams(fields) })
    ).json();
  const usual = {
    redirect_uri: web.redirect_uris,
    response_type: 'code',
    scope: 'openid',
    state: 'a "state"',
  };
  return {
    ...site,
    app,
    received,
    call,
    authorizeUrl: (client_id: string, changes = {}) =>
      `${root}/oauth/authorize?${new URLSearchParams({ client_id, ...usual, ...changes })}`,
    /** Trades the code that arrived last. */
    redeem: (client_id: string) =>
      call('token', {
        client_id,
        client_secret: SECRET,
        grant_type: 'authorization_code',
        code: received.at(-1)!.code,
        redirect_uri: web.redirect_uris,
      }),
  };
}

describeWith('the OpenID provider in Chromium', { chromium: CHROMIUM }, () => {
  const newPage = shareChromium();

  test('a single-page app on another site signs in, refreshes and reads userinfo and errors', async () => {
    const [{ app }, page] = [await start(), await newPage()];
    await page.goto(`${app}/spa`);
    await typePassword(page, 'ada');
    // Any program could be listening on a name under localhost.
    await press(page, 'Continue as Ada Lovelace');
    await heading(page, 'Ada Lovelace, 1 key, invalid_grant');
  });

  test.each([
    ['query', 'GET'],
    ['form_post', 'POST'],
  ])('the password form ends at the client, with response_mode=%s', async (response_mode, method) => {
    const [site, page] = [await start(), await newPage()];
    await page.goto(site.authorizeUrl('web', { response_mode, login_hint: 'ada' }));
    expect(await page.getByLabel('User name').inputValue()).toBe('ada');
    await typePassword(page, 'ada', 'wrong');
    await alert(page, 'Wrong credentials');
    await typePassword(page, 'ada');
    await heading(page, 'At /callback');
    expect(site.received).toEqual([{ method, code: expect.any(String), state: 'a "state"', iss: site.root }]);
    expect(await site.redeem('web')).toHaveProperty('id_token');
  });

  test('the consent page takes a no, another account and a yes', async () => {
    const [site, page] = [await start(), await newPage()];
    const url = site.authorizeUrl('partner', { scope: 'openid offline_access reports:read reports:write' });
    await page.goto(url);
    await typePassword(page, 'ada');
    await page.getByRole('button', { name: 'Continue as Ada Lovelace' }).waitFor();
    await expectWellMade(page, 'consent');
    await press(page, 'Cancel');
    await heading(page, 'At /callback');
    expect(site.received).toMatchObject([{ error: 'access_denied' }]);

    await page.goto(url);
    await follow(page, 'Use another account');
    await typePassword(page, 'bob');
    await press(page, 'Continue as Bob Kahn');
    await heading(page, 'At /callback');
    expect(await site.broker.claimsOf((await site.redeem('partner')).id_token)).toMatchObject({
      name: 'Bob Kahn',
    });
  });

  test('the device pages take a code after a wrong one', async () => {
    const [{ call }, page] = [await start(), await newPage()];
    const device = await call('device_authorization', { client_id: 'cli', scope: 'openid offline_access' });
    await page.goto(device.verification_uri);
    await fill(page, { Code: 'BBBB-BBBB' });
    await press(page, 'Continue');
    await page.getByRole('alert').waitFor();
    await expectWellMade(page, 'device-wrong');
    await fill(page, { Code: device.user_code });
    await press(page, 'Continue');
    await typePassword(page, 'ada');
    await page.getByText(device.user_code).waitFor();
    await expectWellMade(page, 'device-consent');
    await press(page, 'Continue as Ada Lovelace');
    await inspect(page, 'The device is signed in', 'device-done');
    const { device_code } = device;
    expect(await call('token', { client_id: 'cli', grant_type: DEVICE_GRANT, device_code })).toHaveProperty(
      'access_token',
    );
  });

  test("a client's sign-out without a hint asks first, and ends at the client", async () => {
    const [site, page] = [await start(), await newPage()];
    await page.goto(site.authorizeUrl('web'));
    await typePassword(page, 'ada');
    await heading(page, 'At /callback');
    const query = new URLSearchParams({ client_id: 'web', post_logout_redirect_uri: `${site.app}/bye` });
    await page.goto(`${site.root}/oauth/logout?${query}`);
    await inspect(page, 'Sign out?', 'app-logout');
    expect(await site.whoIs(page)).toBeDefined();
    await press(page, 'Sign out');
    await heading(page, 'At /bye');
    expect(await site.whoIs(page)).toBeUndefined();
  });
});
