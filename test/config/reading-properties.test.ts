import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse as parseYaml, stringify } from 'yaml';
import { toJson } from '../../src/config/tree.js';
import { readYaml } from '../../src/config/yaml-source.js';

const SEEDED = { seed: 7, numRuns: 150 };

function read(yaml: string, env = {}) {
  const { tree, problems } = readYaml(yaml, 'config.yml', env);
  expect(problems).toEqual([]);
  return toJson(tree);
}

const text = fc.string({ unit: fc.constantFrom(...'a0 é\n\\$*&!@%|>?-:,[]{}#"\'~'), maxLength: 6 });
const key = fc.constantFrom('a', 'b', 'a.b', 'c d');
const { map } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    text.filter((value) => !value.includes('${')),
    fc.integer(),
    fc.boolean(),
    fc.array(tie('value'), { maxLength: 3 }),
    tie('map'),
  ),
  map: fc.dictionary(key, tie('value'), { noNullPrototype: true }),
}));

test('settings come back as they were written, in any style and through aliases', () => {
  const styles = fc.record({
    collectionStyle: fc.constantFrom('any', 'flow'),
    defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_DOUBLE'),
    indent: fc.constantFrom(2, 4),
  });
  fc.assert(
    fc.property(map, styles, (shared, style) => {
      const settings = { first: shared, again: [shared] };
      const yaml = stringify(settings, style);
      // The writer leaves out the quotes that a text such as "?\na" needs.
      fc.pre(isDeepStrictEqual(parseYaml(yaml), settings));
      expect(read(yaml)).toEqual(settings);
    }),
    SEEDED,
  );
});

test("merges come out as the parser's own do", () => {
  fc.assert(
    fc.property(map, map, map, (first, second, own) => {
      const entries = JSON.stringify(own).slice(1, -1);
      const yaml = `x: &x ${JSON.stringify(first)}\ny: &y ${JSON.stringify(second)}\nz: { <<: [*x, *y], ${entries} }`;
      expect(read(yaml)).toEqual(parseYaml(yaml, { merge: true }));
    }),
    SEEDED,
  );
});

test("a variable's value is never read as YAML, nor as another variable", () => {
  fc.assert(
    fc.property(fc.array(fc.oneof(text, fc.constantFrom('${B}', '\nb: c', '$&'))), (pieces) => {
      const A = pieces.join('');
      expect(read('a: ${A}\nlist: [x${A}, "${A}"]', { A, B: 'other' })).toEqual({ a: A, list: [`x${A}`, A] });
    }),
    SEEDED,
  );
});
