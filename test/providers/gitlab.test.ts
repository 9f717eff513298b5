import { expect, test } from 'vitest';
import { startGitLab } from '../support/stand-ins/gitlab.js';
import { connect, subject } from './support.js';

test.each([undefined, 'https://example.com/gitlab'])(
  'base_url %s gives inherited groups too',
  async (base_url) => {
    const { claims } = await connect(startGitLab(base_url), 'gitlab', { base_url });
    expect(await claims()).toMatchObject({
      sub: subject('gitlab:1234'),
      email: 'ada@example.com',
      groups: ['gitlab:acme', 'gitlab:acme/platform'],
    });
  },
);

test("without userinfo the sign-in fails, and the ID token's shorter list is not used", async () => {
  const { standIn, unavailable } = await connect(startGitLab(), 'gitlab');
  standIn.intercept('/userinfo', { status: 500 });
  await unavailable('userinfo answered HTTP 500');
});
