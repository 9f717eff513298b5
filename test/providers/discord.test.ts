import { expect, test } from 'vitest';
import { GUILD, ROLE, startDiscord } from '../support/stand-ins/discord.js';
import { connect, subject } from './support.js';

const discord = (changes = {}) => connect(startDiscord(), 'discord', changes);

test('keeps the long id exact, and gives the roles in a listed server', async () => {
  expect(await (await discord()).claims()).toMatchObject({
    sub: subject('discord:80351110224678912'),
    name: 'Ada Example',
    preferred_username: 'ada',
    picture: 'https://cdn.discordapp.com/avatars/80351110224678912/8342729096ea3675.png',
    email: 'ada@example.com',
    groups: [`discord:${GUILD}`, `discord:${GUILD}/${ROLE}`],
  });
});

test('someone outside the server, with an unverified address, gets neither', async () => {
  const { claims, standIn } = await discord();
  Object.assign(standIn.person, { rolesByGuild: {}, verified: false, avatar: null });
  const { groups = [], email, picture } = await claims();
  expect([groups, email, picture]).toEqual([[], undefined, undefined]);
});

test('the guilds scope gives every server by id, and without it there are no groups', async () => {
  const { claims, standIn } = await discord({ guilds: undefined, scopes: 'guilds' });
  expect((await claims()).groups).toEqual([`discord:${GUILD}`, 'discord:197038439483310086']);
  standIn.withheld = ['guilds'];
  expect(await claims()).not.toHaveProperty('groups');
});

test('a membership that cannot be read fails the sign-in', async () => {
  const { rejected, unavailable, standIn } = await discord();
  standIn.withheld = ['guilds.members.read'];
  await rejected('HTTP 401');
  standIn.intercept('/member', { status: 429, headers: { 'retry-after': '1' }, body: { retry_after: 0.5 } });
  await unavailable('rate limit');
  standIn.intercept('/member', { body: {} });
  await rejected('no list of roles');
});
