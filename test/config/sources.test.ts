import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/index.js';
import { scratchFolder } from '../support/basics.js';
import { githubWith, LONG_SECRET, parse, problemsOf, SAVED_AS } from './support.js';

describe('the file', () => {
  test('is optional, and every setting has its default', () => {
    const cwd = scratchFolder();
    expect(loadConfig({ cwd, env: {} })).toMatchObject({
      root_uri: 'http://localhost:8080',
      listen: { host: 'localhost', port: 8080 },
      workers: 1,
      data_dir: join(cwd, 'data'),
      log: { level: 'info' },
      jwt: {
        issuer: 'http://localhost:8080',
        audience: 'http://localhost:8080',
        lifetime: 3600,
        refreshes: 0,
      },
      session: { cookie_name: 'jwt_token', lifetime: 43_200, max_stale: 60 },
      sign_in: { access: 'signed_in' },
      providers: [],
      warnings: [],
    });
  });

  test('anchors its paths, while a variable is relative to the working folder', () => {
    const cwd = scratchFolder({ 'etc/broker.yml': 'data_dir: state\njwt: { private_key: k.pem }' });
    expect(loadConfig({ cwd, file: 'etc/broker.yml', env: { PUBLICKEY_PATH: 'p.pem' } })).toMatchObject({
      data_dir: join(cwd, 'etc/state'),
      jwt: { private_key: { path: join(cwd, 'etc/k.pem') }, public_key: { path: join(cwd, 'p.pem') } },
    });
  });

  test.each([
    ['missing', {}, 'no such file'],
    ['a folder', { 'a.yml/x': '' }, 'it is a folder'],
    ['too large', { 'a.yml': '#'.repeat(1024 * 1024 + 1) }, 'larger than 1024 KB'],
    ['in Latin-1', { 'a.yml': Buffer.from('ui: { title: Café }', 'latin1') }, 'save it as UTF-8'],
  ])('is refused when it is %s', (_, files, cause) => {
    expect(() => loadConfig({ cwd: scratchFolder(files), file: 'a.yml', env: {} })).toThrow(cause);
  });

  test('is refused when it is a link that leads nowhere', () => {
    const cwd = scratchFolder();
    symlinkSync('gone.yml', join(cwd, 'config.yml'));
    expect(() => loadConfig({ cwd, env: {} })).toThrow('config.yml: no such file');
  });

  test.each(Object.entries(SAVED_AS))('may have %s, as may a secret file and a list', (_, save) => {
    const yaml = `${githubWith('file:secret')}sign_in:\n  access:\n    - deny: { email: { file: list } }\n`;
    const cwd = scratchFolder({
      'config.yml': save(yaml),
      secret: save('s3 cr#t\n'),
      list: save('zoë@example.com\n# left in May\n*@corp.example\n'),
    });
    expect(loadConfig({ cwd, env: {} })).toMatchObject({
      providers: [{ client_id: 'id', client_secret: 's3 cr#t' }],
      sign_in: { access: [{ match: [{ values: { patterns: ['zoë@example.com', '*@corp.example'] } }] }] },
    });
  });
});

describe('the environment', () => {
  const env = {
    ROOT_URI: 'https://env.example.com/auth/',
    REDIRECT_URI: 'myapp://callback',
    SIGNINGMETHOD: 'es256',
    PUBLICKEY_PATH: '/k/public.pem',
    PRIVATEKEY_PATH: '/k/private.pem',
    GITHUB_CLIENTID: '007',
    GITHUB_SECRET: 'a${B}',
    GITHUB_SCOPES: 'read:user, read:org',
    LISTEN: '[::]:9000',
    PORT: '1234',
    DATA_DIR: '/var/broker',
    DATABASE_URL: 'postgres://db/broker',
    BROKER_SECRET: LONG_SECRET,
    LOG_LEVEL: 'DEBUG',
  };
  const file = `root_uri: https://file.example.com\nredirect_uri: https://file.example.com/\nlisten: a:1
data_dir: d\nlog: { level: warn }\njwt: { signing_method: RS256, private_key: x }\n${githubWith('file')}`;

  test.each([
    ['is enough alone', ''],
    ['overrides the file', file],
  ])('%s', (_, yaml) => {
    expect(parse(yaml, env)).toMatchObject({
      root_uri: 'https://env.example.com/auth',
      redirect_uri: { uri: 'myapp://callback' },
      jwt: {
        signing_method: 'ES256',
        public_key: { path: '/k/public.pem' },
        private_key: { path: '/k/private.pem' },
      },
      providers: [
        { name: 'github', client_id: '007', client_secret: 'a${B}', scopes: ['read:user', 'read:org'] },
      ],
      listen: { host: '::', port: 9000 },
      data_dir: '/var/broker',
      database_url: 'postgres://db/broker',
      secret: [LONG_SECRET],
      log: { level: 'debug' },
    });
  });

  test('completes a provider of the file, with _ for -', () => {
    const yaml = 'providers: { my-corp: { type: oidc, issuer: "https://sso.example.com", client_id: a } }';
    expect(parse(yaml, { MY_CORP_SECRET: 'b' }).providers).toMatchObject([
      { client_id: 'a', client_secret: 'b' },
    ]);
  });

  test('leaves a setting alone when its variable is blank', () => {
    expect(parse(file, { ROOT_URI: '', GITHUB_SECRET: ' ' })).toMatchObject({
      root_uri: 'https://file.example.com',
      providers: [{ client_secret: 'file' }],
    });
  });

  test('PORT keeps the host of the file, and moves the default root_uri', () => {
    expect(parse('listen: 0.0.0.0:1', { PORT: '9000' })).toMatchObject({
      listen: { host: '0.0.0.0', port: 9000 },
      root_uri: 'http://localhost:9000',
    });
  });

  test('a stray secret switches no provider on', () => {
    expect(parse('', { GITHUB_SECRET: 'hunter2' })).toMatchObject({
      providers: [],
      warnings: ['GITHUB_SECRET: is ignored: GITHUB_CLIENTID is not set'],
    });
  });

  test.each([
    ['', undefined],
    ['jwt: { signing_method: HS256 }', 'env'],
    ['jwt: { secret: file }', 'env'],
  ])('JWT_SECRET beside "%s" gives %s', (yaml, secret) => {
    expect(parse(yaml, { JWT_SECRET: 'env' }).jwt.secret).toBe(secret);
  });

  test('a bad variable is named', () => {
    expect(problemsOf('', { PORT: 'http', GITHUB_CLIENTID: 'a' })).toEqual([
      'GITHUB_CLIENTID: providers.github.client_secret: is required',
      expect.stringMatching(/^PORT: listen: must be host:port/),
    ]);
  });
});

describe('${NAME}', () => {
  test('works in any value, and what it holds is never read as YAML or expanded again', () => {
    const yaml = 'workers: ${N}\nui: { title: "${A} and ${A}" }\nredirect_uris: [https://${HOST}/done]';
    expect(parse(yaml, { N: '3', A: '"x": ${N} #', HOST: 'a.example' })).toMatchObject({
      workers: 3,
      ui: { title: '"x": ${N} # and "x": ${N} #' },
      redirect_uris: [{ uri: 'https://a.example/done' }],
    });
  });

  test.each([
    ['root_uri: ${GONE}', 'config.yml:1: root_uri'],
    ['rootUri: ${GONE}', 'config.yml:1: root_uri'],
    ['redirect_uris:\n  - ${GONE}', 'config.yml:2: redirect_uris[0]'],
  ])('is one problem when it is not set: %j', (yaml, where) => {
    expect(problemsOf(yaml)).toEqual([`${where}: the environment variable GONE is not set`]);
  });

  test('need not be set in a comment, or in a value that the environment overrides', () => {
    const config = parse(`# \${GONE}\n${githubWith('${GONE}')}`, { GITHUB_SECRET: 'b' });
    expect(config.providers).toMatchObject([{ client_secret: 'b' }]);
  });
});

describe('ids and secrets', () => {
  const spellings = `007 1e3 0x1F 0o17 1.10 +1 .inf 12345678901234567890 1_000 12:30 true No 2001-01-01
    *abc &abc !abc !!abc @abc %abc \`abc |abc >abc ?abc -abc a#b a"b $abc $$ \${A:-b} $2y$05$x`.split(/\s+/);

  test.each(spellings.filter((word) => !word.includes('{')))('%s stays as typed inside braces', (word) => {
    const yaml = `providers: {github: {client_id: ${word}, client_secret: ${word}}}`;
    expect(parse(yaml).providers).toMatchObject([{ client_id: word, client_secret: word }]);
  });

  test.each([...spellings, 'null', '~', '!a,b', '&a,b', '@a b'])(
    '%s stays as typed on its own line',
    (word) => {
      expect(parse(githubWith(`${word} # note`)).providers).toMatchObject([{ client_secret: word }]);
    },
  );

  test('text that only looks like a secret is left alone', () => {
    const config = parse(`${githubWith('"a secret: *b"')}ui:\n  title: |-\n    secret: !x`);
    expect(config).toMatchObject({
      providers: [{ client_secret: 'a secret: *b' }],
      ui: { title: 'secret: !x' },
    });
  });

  test('anchors, aliases, merges and block texts keep their meaning', () => {
    const yaml = `providers:
      github: &github
        client_id: &id 007
        client_secret: >-
          folded
      second: {type: github, client_secret: !!str 1, client_id: *id}
      third: { <<: *github, type: github, client_id: own }`;
    expect(parse(yaml).providers).toMatchObject([
      { client_id: '007', client_secret: 'folded' },
      { client_id: '007', client_secret: '1' },
      { client_id: 'own', client_secret: 'folded' },
    ]);
  });

  test('file: works in the file and in a variable', () => {
    const cwd = scratchFolder({ a: `${LONG_SECRET}\n`, b: 'postgres://db/x\n' });
    const yaml = 'jwt: { secret: file:a }\nsecret: [file:a]';
    expect(parse(yaml, { DATABASE_URL: 'file:b' }, cwd)).toMatchObject({
      jwt: { secret: LONG_SECRET },
      secret: [LONG_SECRET],
      database_url: 'postgres://db/x',
    });
  });

  test.each([
    [{}, 'no such file'],
    [{ s: ' \n' }, 'is empty'],
    [{ s: 'x'.repeat(65_537) }, 'larger than 64 KB'],
    [{ s: Buffer.from([0xff, 0, 1]) }, 'not UTF-8'],
  ])('a secret file that cannot be used is refused (%#)', (files, cause) => {
    expect(problemsOf(githubWith('file:s'), {}, scratchFolder(files))).toEqual([
      expect.stringContaining(cause),
    ]);
  });
});

test('an empty key is unset, except where that would let more people in', () => {
  expect(
    parse('root_uri:\njwt: { lifetime: "", issuer: ~ }\nsign_in: { rules: , rate_limit: }'),
  ).toMatchObject({
    jwt: { lifetime: 3600, issuer: 'http://localhost:8080' },
    sign_in: { rules: [], rate_limit: 1200 },
  });
  expect(problemsOf('sign_in:\n  access:\n  rules:\n    - match: { email: , name: a }')).toEqual([
    expect.stringContaining('config.yml:2: sign_in.access: must be'),
    'config.yml:4: sign_in.rules[0].match.email: is empty',
  ]);
});

test.each([
  ['90', 90],
  ['90s', 90],
  ['3h30m', 12_600],
  ['30d', 2_592_000],
])('the duration %s is %i seconds', (typed, seconds) => {
  expect(parse(`jwt: { lifetime: ${typed} }`).jwt.lifetime).toBe(seconds);
});
