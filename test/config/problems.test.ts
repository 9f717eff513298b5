import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { ConfigError } from '../../src/index.js';
import { githubWith, LONG_SECRET, parse, problemsOf } from './support.js';

test('all problems come at once, in order, each with its key and line', () => {
  const yaml = `root_url: https://login.example.com
workers: many
jwt:
  signing_method: RS265
  lifetme: 1h
  audience: urn:jwt-broker:session
providers:
  github:
    client_id: \${GONE}
  gogle: { client_id: a }
zzzzzz: 1`;
  expect(problemsOf(yaml)).toEqual([
    'config.yml:1: root_url: unknown key. Did you mean "root_uri"?',
    'config.yml:2: workers: must be a whole number from 1 to 64',
    'config.yml:4: jwt.signing_method: unknown value. Did you mean "RS256"?',
    'config.yml:5: jwt.lifetme: unknown key. Did you mean "lifetime"?',
    'config.yml:6: jwt.audience: is reserved for the session cookie',
    'config.yml:8: providers.github.client_secret: is required',
    'config.yml:9: providers.github.client_id: the environment variable GONE is not set',
    expect.stringMatching(/^config.yml:10: providers.gogle.type: .* Did you mean "google"\?/),
    expect.stringMatching(/^config.yml:11: zzzzzz: unknown key. Use one of: root_uri, /),
  ]);
});

function refuses(cases: [yaml: string, problem: string][]) {
  test.each(cases)('%j', (yaml, problem) => {
    expect(problemsOf(yaml)).toContainEqual(expect.stringContaining(problem));
  });
}

describe('broken syntax', () => {
  refuses([
    ['jwt:\n\tlifetime: 1h', ':2: not valid YAML: indent with spaces'],
    ['workers: 1\nworkers: 2', ':2: workers: appears twice'],
    ['workers: 1\n---\nworkers: 2', 'only one YAML document'],
    ['ui: { title: "C:\\x" }', 'use single quotes'],
    ['ui: { title: a: b }', ':1: not valid YAML'],
    ['ui: { title: a, b }', 'put values that hold a comma in quotes'],
    ['ui: { title: !unknown a }', ':1: not valid YAML'],
    ['session: { return_hosts: [*.example.com] }', 'starts with * must be in quotes'],
    ['ui: { <<: 1 }', '<< takes a map'],
    ['ROOT_URI=https://a.example', 'must hold "key: value" settings'],
    ['__proto__: { workers: 2 }', ':1: __proto__: cannot be a key'],
    ['root_uri: { toString: 1 }', 'root_uri.toString: cannot be a key'],
    ['```yaml\nworkers: 2\n```', ':1: not valid YAML: remove this Markdown fence'],
    ['workers:\u00A02', ':1: not valid YAML: this line has a no-break space'],
    ['jwt:\n\u00A0\u00A0lifetime: 1h', ':2: not valid YAML: this line has a no-break space'],
    ['sign_in: { access: [deny: { email: “*@a.example” }] }', 'email: is in typographic quotes'],
  ]);
});

describe('a wrong value', () => {
  refuses([
    ['root_uri: login.example.com', 'root_uri: must be a URL'],
    ['root_uri: https://a.example/?x', 'root_uri: must have no query'],
    ['root_uri: https://a.example/#x', 'root_uri: must not hold'],
    ['root_uri: [a]', 'root_uri: must be a single value'],
    ['jwt: 5', 'jwt: must be a map'],
    ['listen: a:65536', 'listen: must be host:port'],
    ['listen: "[nope]:80"', 'listen: must be host:port'],
    ['trusted_proxies: [10.0.0.0/33]', 'trusted_proxies[0]: must be an IP address'],
    ['secret: short', 'secret: must have at least 32 characters'],
    ['secret: []', 'secret: is empty'],
    ['database_url: mysql://db', 'database_url: must be a postgres:// URL'],
    ['jwt: { lifetime: 1.5h }', 'jwt.lifetime: must be a duration'],
    ['jwt: { lifetime: 3651d }', 'jwt.lifetime: must be a duration'],
    ['jwt: { lifetime: 0 }', 'jwt.lifetime: must be at least 1s'],
    ['jwt: { signing_method: none }', 'jwt.signing_method: unknown value'],
    [`${githubWith('s')}    trust_email: maybe`, 'trust_email: must be true or false'],
    ['ui: { logo: "https://a.example/l.png" }', 'ui.logo: must be a path on this machine'],
    ['redirect_uri: localhost:3000/done', 'redirect_uri: must be a whole URL'],
    ['redirect_uri: javascript:alert(1)', 'tokens are not sent to javascript:'],
    ['redirect_uri: https://*.example.com/', 'cannot hold a wildcard'],
    ['redirect_uri: https://a.example/?token=1', 'must not have a "token"'],
    ['redirect_uri: { uri: "myapp://a", delivery: form_post }', 'form_post needs an http'],
    ['redirect_uri: { uri: "https://a.example/#b", delivery: fragment }', 'without a #fragment'],
    ['session: { cookie_name: "a b" }', 'session.cookie_name: may hold only'],
    ['session: { cookie_domain: "https://a.example" }', 'must be a domain'],
    ['session: { return_hosts: ["https://a.example"] }', 'return_hosts[0]: must be a host'],
  ]);
});

describe('settings in conflict', () => {
  const https = 'root_uri: https://login.example.com\n';
  refuses([
    ['jwt: { signing_method: HS256 }', 'jwt.signing_method: an HS method signs with jwt.secret'],
    ['jwt: { signing_method: RS256, secret: s }', 'jwt.secret: is for the HS methods only'],
    ['jwt: { secret: s, private_key: k }', 'jwt.private_key: does not fit an HS method'],
    ['jwt: { secret: s, public_key: k }', 'jwt.public_key: does not fit an HS method'],
    ['jwt: { secret: s, rotate_every: 1d }', 'jwt.rotate_every: does not fit an HS method'],
    ['jwt: { rotate_every: 1d, private_key: k }', 'jwt.private_key: cannot be used with rotate_every'],
    ['jwt: { rotate_every: 1d, public_key: k }', 'jwt.public_key: cannot be used with rotate_every'],
    [
      'redirect_uri: { uri: "a://b", audience: "urn:jwt-broker:session" }',
      'redirect_uri: its audience is reserved',
    ],
    [
      'redirect_uris: [{ uri: "a://b", audience: "urn:jwt-broker:session" }]',
      '[0]: its audience is reserved',
    ],
    ['redirect_uris: ["a://b", { uri: "a://b" }]', 'redirect_uris[1]: is listed twice'],
    ['redirect_uri: { uri: "a://b" }\nredirect_uris: ["a://b"]', 'redirect_uris[0]: is listed twice'],
    [`${https}session: { cookie_domain: ample.com }`, 'browsers would drop the cookie'],
    [`${https}session: { cookie_domain: com }`, 'browsers would drop the cookie'],
    ['session: { same_site: none }', '"none" needs an https root_uri'],
    ['session: { cookie_name: __Secure-a }', 'this prefix needs an https root_uri'],
    [`${https}session: { cookie_name: __Host-a, cookie_domain: example.com }`, 'also no cookie_domain'],
    ['session: { cookie_name: broker_session }', "names the broker's own cookies"],
    ['database_url: postgres://db/x\njwt: { rotate_every: 1d }', 'database_url: needs secret'],
    [`database_url: postgres://db/x\nsecret: ${LONG_SECRET}`, 'needs jwt.private_key or jwt.rotate_every'],
  ]);

  test('their allowed neighbours pass', () => {
    const yaml = `${https}session: { cookie_domain: .Example.com, same_site: none, cookie_name: __Secure-a }
redirect_uri: a://b\nredirect_uris: [{ uri: "a://b", audience: app }]`;
    expect(parse(yaml).session).toMatchObject({ cookie_domain: 'example.com', same_site: 'none' });
  });
});

describe('limits', () => {
  const levels = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`);

  test.each([
    ['deep nesting', `ui: ${'['.repeat(40)}${']'.repeat(40)}`],
    ['nesting that exhausts the parser', `ui: ${'['.repeat(20_000)}`],
    ['an alias of itself', 'ui: &a [*a]'],
    ['a merge of itself', 'ui: &a { <<: *a }'],
    ['aliases that multiply', `a0: &a0 x\n${levels.join('\n')}`],
  ])('%s is refused', (_, yaml) => {
    expect(problemsOf(yaml)).toEqual([expect.stringContaining('nested deeper than 32 levels')]);
  });

  test('thousands of plain aliases are read', () => {
    expect(parse(`trusted_proxies: [&a 10.0.0.1${', *a'.repeat(5000)}]`).trusted_proxies).toHaveLength(5001);
  });

  test('only the first hundred problems are listed', () => {
    const problems = problemsOf(Array.from({ length: 130 }, (_, n) => `key${n}: 1`).join('\n'));
    expect(problems.slice(99)).toEqual([expect.stringContaining('config.yml:100: key99'), 'and 30 more']);
  });
});

test.each([
  'secret: hunter2',
  'secret: "hunter2',
  'secret: "hunter2\\q"',
  'secret: hunter2: hunter2',
  'secret: [*hunter2, !hunter2 a]',
  'secret: { hunter2: hunter2 }',
  'secret:hunter2: a',
  'secret hunter2: a',
  'secret=hunter2\nworkers: 1',
  'jwt: { secret: a,hunter2 }',
  'jwt: { secret:hunter2 }',
  'jwt:\n\tsecret: hunter2',
  'secrte: hunter2',
  'database_url: mysql://me:hunter2@db/x',
  'root_uri: https://me:hunter2@a.example',
  `${githubWith('hunter2')}    client_secret: hunter2`,
  `${githubWith('hunter2')}    clientSecret: hunter2`,
])('no secret is printed for %j', (yaml) => {
  expect(problemsOf(yaml).join()).not.toContain('hunter2');
});

describe('for any input', () => {
  const seeded = { seed: 2, numRuns: 300 };
  const endsWell = (yaml: string) => {
    try {
      expect(parse(yaml).root_uri).toMatch(/^http/);
    } catch (error) {
      expect(error).toBeInstanceOf(ConfigError);
    }
  };
  const key = fc.constantFrom(
    ...`root_uri listen jwt secret signing_method private_key previous_keys providers github type client_id
    redirect_uris uri session cookie_name sign_in rules access allow match toString constructor <<`.split(
      /\s+/,
    ),
  );

  test('settings of any shape give a config or its problems', () => {
    const { map } = fc.letrec((tie) => ({
      value: fc.oneof({ maxDepth: 3 }, fc.jsonValue({ maxDepth: 0 }), key, tie('map'), tie('list')),
      list: fc.array(tie('value'), { maxLength: 2 }),
      map: fc.dictionary(key, tie('value'), { maxKeys: 3 }),
    }));
    fc.assert(
      fc.property(map, (settings) => endsWell(stringify(settings))),
      seeded,
    );
  });

  test('so does any jumble of YAML', () => {
    const piece = fc.oneof(
      key,
      fc.constantFrom(': ', '\n', '\n  ', '- ', '*a', '&a ', '${A}', ...'{}[],"\'!|?#'),
    );
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 14 }), (pieces) => endsWell(pieces.join(''))),
      seeded,
    );
  });

  test('an unquoted secret is taken as typed, or refused without being printed', () => {
    const signs = fc.string({ unit: fc.constantFrom(...'*&!@%`|>?-:,[]{}#$\\~.0e'), maxLength: 3 });
    const property = fc.property(signs, signs, (before, after) => {
      const secret = `${before}hunter2${after}`;
      let outcome;
      try {
        outcome = parse(githubWith(secret)).providers[0];
      } catch (error) {
        expect(error).toBeInstanceOf(ConfigError);
        expect(error.message).not.toContain('hunter2');
        return;
      }
      expect(outcome.client_secret).toBe(secret);
    });
    fc.assert(property, seeded);
  });
});
