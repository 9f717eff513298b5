import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/index.js';
import { PROJECT } from '../support/command.js';

const PAGES = [
  'README.md',
  ...readdirSync(join(PROJECT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (path: string) => readFileSync(path, 'utf8');
const anchorsOf = (path: string) =>
  [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each(PAGES)('%s has no dead link and no config sample that fails to load', (page) => {
  const path = join(PROJECT, page);
  const dead = [...read(path).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? join(dirname(path), file) : path;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    },
  );

  const failures = [...read(path).matchAll(/```yaml\n(?!name: envoy)(.*?)```/gs)].flatMap(([, sample]) => {
    const env = Object.fromEntries(
      [...sample.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [
        name,
        name.includes('URL') ? 'postgres://db/broker' : name.repeat(8),
      ]),
    );
    try {
      parseConfig(sample, { env });
      return [];
    } catch (error) {
      return (error as Error).message.split('\n').filter((line) => !line.includes('no such file'));
    }
  });
  expect([...dead.map(([link]) => link), ...failures]).toEqual([]);
});
