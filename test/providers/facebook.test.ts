import { expect, test } from 'vitest';
import { graphError, startFacebook } from '../support/stand-ins/facebook.js';
import { connect, subject } from './support.js';

const facebook = (changes = {}) => connect(startFacebook(), 'facebook', changes);

test('signs in with appsecret_proof, and does not vouch for the address', async () => {
  const claims = await (await facebook()).claims();
  expect(claims).toMatchObject({
    sub: subject('facebook:10158000000000001'),
    name: 'Ada Example',
    picture: 'https://platform-lookaside.fbsbx.com/ada',
  });
  expect(claims).not.toHaveProperty('email');
});

test('trust_email gives the address where there is one', async () => {
  const { claims, standIn } = await facebook({ trust_email: true });
  expect((await claims()).email).toBe('ada@example.com');
  standIn.withheld = ['email'];
  expect(await claims()).not.toHaveProperty('email_verified');
});

test('an error object is read', async () => {
  await (await facebook({ client_secret: 'the-wrong-secret' })).rejected('Error validating client secret');
});

test.each([
  ['/me', graphError(400, 190, 'Invalid OAuth access token'), 'provider_rejected', 'HTTP 400'],
  ['/me', graphError(403, 4, 'Application request limit reached'), 'provider_unavailable', 'rate limit'],
  ['/access_token', graphError(403, 17, 'User request limit reached'), 'provider_unavailable', 'throttled'],
] as const)(
  '%s failing (case %#) is told apart, and the proof is not logged',
  async (path, reply, code, cause) => {
    const { standIn, fails } = await facebook();
    standIn.intercept(path, reply);
    await fails(code, cause);
  },
);
