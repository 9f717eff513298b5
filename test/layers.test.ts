import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { PROJECT } from './support/command.js';

/** From the bottom up. A part imports only from earlier rows, so those in one row do not know each other. */
const LAYERS = [
  ['config', 'verify'],
  ['store', 'rules'],
  ['web'],
  ['keys'],
  ['tokens'],
  ['providers', 'mail'],
  ['people'],
  ['sessions'],
  ['sign-in', 'account', 'guard', 'oauth-server', 'signer', 'key-registry'],
  ['app', 'demo'],
  ['cli', 'index'],
];

const partOf = (path: string) => path.split(/[/.]/)[0];
const heightOf = (path: string) => LAYERS.findIndex((row) => row.includes(partOf(path)));

test('imports point down', () => {
  const files = (readdirSync(join(PROJECT, 'src'), { recursive: true }) as string[]).filter((file) =>
    file.endsWith('.ts'),
  );
  const imports = files.flatMap((file) =>
    [...readFileSync(join(PROJECT, 'src', file), 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)].map(
      ([, target]) => [file, posix.join(posix.dirname(file), target)],
    ),
  );
  expect(imports.length).toBeGreaterThan(100);
  expect(files.filter((file) => heightOf(file) === -1)).toEqual([]);
  expect(
    imports.filter(([from, to]) => partOf(from) !== partOf(to) && heightOf(to) >= heightOf(from)),
  ).toEqual([]);
});

test('the library for backends imports jose alone, and every dependency is in use', () => {
  const textOf = (folder: string) =>
    (readdirSync(join(PROJECT, folder), { recursive: true }) as string[])
      .filter((file) => file.endsWith('.ts'))
      .map((file) => readFileSync(join(PROJECT, folder, file), 'utf8'))
      .join('\n');
  const packages = [
    ...textOf('src/verify').matchAll(/(?<![\w/])import (?!type)[^;]*? from '(?!node:)([^.'][^']*)'/g),
  ];
  expect(new Set(packages.map(([, name]) => name))).toEqual(new Set(['jose']));
  const { dependencies } = JSON.parse(readFileSync(join(PROJECT, 'package.json'), 'utf8'));
  const source = textOf('src');
  expect(Object.keys(dependencies).filter((name) => !new RegExp(`['\`]${name}['/]`).test(source))).toEqual(
    [],
  );
});
