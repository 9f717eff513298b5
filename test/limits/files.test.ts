import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newEcKey, pemOf } from '../support/broker.js';
import { describeCapped, KB, MB, startCapped } from '../support/capped.js';
import { eventually } from '../support/command.js';
import { send } from '../support/guarded.js';

const RELOADED = 'configuration reloaded';

describeCapped(() => {
  test('no config file takes down the service that reloads it', async () => {
    const broker = await startCapped({}, { heapMb: 256 });
    const path = join(broker.folder, 'config.yml');
    const base = readFileSync(path, 'utf8');
    const reload = (outcome: string, yaml: string) => {
      writeFileSync(path, base + yaml);
      return broker.reloadSaying(outcome);
    };
    const claim = (value: string) => `sign_in: { rules: [{ claims: { a: ${value} } }] }`;
    const nested = (levels: number) => claim(`${'['.repeat(levels - 5)}1${']'.repeat(levels - 5)}`);
    const list = (count: number, item: string) => `[${Array(count).fill(item)}]`;
    const [DEEP, MANY] = ['deeper than 32 levels', 'more than 200000 values'];

    await reload(RELOADED, '#'.repeat(MB - base.length));
    await reload(RELOADED, nested(32));
    await reload(DEEP, nested(33));
    await reload(DEEP, `ui: ${'['.repeat(1e6)}`);
    await reload(DEEP, `ui:\n${'- '.repeat(5e5)}`);

    await reload(RELOADED, claim(list(99_900, '1')));
    await reload('more than 200000 words and signs', claim(list(5e5, '1')));

    await reload(RELOADED, claim(`[&a ${list(998, '1')}, ${list(198, '*a')}]`));
    await reload(MANY, claim(`[&a ${list(998, '1')}, ${list(5000, '*a')}]`));
    await reload(MANY, claim(`[&a {${Array(5000).fill('a')}}, ${list(5000, '*a')}]`));
    await reload(RELOADED, claim(`[&a ${'x'.repeat(MB / 2)}, ${list(30, '*a')}]`));
    await reload('larger than 16 MB', claim(`[&a ${'x'.repeat(MB / 2)}, ${list(5000, '*a')}]`));
    await reload('larger than 16 MB', `? ${'k'.repeat(MB / 2)}\n: ${list(5000, '1')}`);

    truncateSync(path, 4096 * MB);
    await broker.reloadSaying('larger than 1024 KB');
    await broker.expectServing();
  });

  test('the files that the config names', async () => {
    const apiKey = 'k'.repeat(32);
    const padded = (text: string, size: number) => text.padStart(size);
    const addresses = Array.from({ length: 10_000 }, (_, n) => `person-${n}@example.com\n`).join('');
    const files = {
      'key.pem': padded(`\n${pemOf(newEcKey())}`, 64 * KB),
      'secret.txt': 's'.repeat(64 * KB),
      'list.txt': addresses.padEnd(16 * MB, '#'),
      'logo.svg': '<svg xmlns="http://www.w3.org/2000/svg"/>'.padEnd(2 * MB),
      'style.css': ' '.repeat(2 * MB),
      'views/error.eta': 'x'.repeat(MB),
      'api-keys.txt': `${apiKey}\n`.padEnd(16 * MB, '#'),
    };
    const broker = await startCapped(
      {
        jwt: { private_key: 'key.pem' },
        secret: 'file:secret.txt',
        sign_in: { access: [{ allow: { email: { file: 'list.txt' } } }] },
        ui: { logo: 'logo.svg', css: 'style.css', templates: 'views' },
        guard: {
          api_keys: { file: 'api-keys.txt' },
          routes: [{ host: 'app.example.com', accept: ['api_key'], access: 'signed_in' }],
        },
      },
      { files },
    );
    // Sparse, so it takes no room on the disk.
    const resize = (name: string, size: number) => truncateSync(join(broker.folder, name), size);

    const headers = {
      'x-original-url': 'https://app.example.com/',
      'x-original-method': 'GET',
      'x-api-key': apiKey,
    };
    const ask = async () => (await send({ port: broker.port, path: '/auth/nginx', headers })).status;
    expect(await ask()).toBe(200);
    resize('api-keys.txt', 4096 * MB);
    await broker.logging('larger than 16384 KB', () => eventually(async () => expect(await ask()).toBe(503)));
    resize('api-keys.txt', 16 * MB);
    await eventually(async () => expect(await ask()).toBe(200));

    for (const [name, { length }] of Object.entries(files)) {
      resize(name, 4096 * MB);
      await broker.reloadSaying(`larger than ${length / KB} KB`);
      resize(name, length);
    }
    expect(await ask()).toBe(200);
  });
});
