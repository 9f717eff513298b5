import {
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { ConfigError, type KeyPath, Origins } from './problems.js';
import { type Draft, type Environment, isTree, Literal, type Tree } from './tree.js';

const MAX_DEPTH = 32;
const MAX_VALUES = 200_000;

// Braces are syntax inside `{ … }`, so `${NAME}` crosses the parser between private-use characters.
const VARIABLE = /\$\{([A-Za-z_]\w*)\}/g;
const MASKED_VARIABLE = /\uE000(\w+)\uE001/g;
const ODD_SECRET =
  /(?<=\b(?:client_?id|client_?secret|secret):[ \t]+)[*&!@%`][^\s,]*(?=[ \t]*$|,\s|\s+[#}])/gim;

// The parser's own messages can quote the file, and with it a secret.
const SYNTAX_HINTS: Record<string, string> = {
  DUPLICATE_KEY: 'this key appears twice',
  TAB_AS_INDENT: 'indent with spaces, not tabs',
  BAD_INDENT: 'the indentation is wrong, or a bracket is not closed',
  MULTIPLE_DOCS: 'only one YAML document is allowed',
  MISSING_CHAR: 'a colon, comma, quote or bracket is missing',
  BAD_DQ_ESCAPE: 'a backslash inside double quotes starts an escape; use single quotes',
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation here, and put a value that holds ": " in quotes',
  RESOURCE_EXHAUSTION: `settings are nested deeper than ${MAX_DEPTH} levels`,
};
const GENERAL_HINT = 'check the indentation, and put values with special characters in quotes';

/** Quotes an id or secret that YAML would take for an anchor, alias or tag, unless it is one. */
function quoteOddSecrets(text: string): string {
  return text.replace(ODD_SECRET, (word) => {
    const partner = { '*': '&', '&': '*' }[word.charAt(0)];
    return partner && text.includes(partner + word.slice(1)) ? word : JSON.stringify(word);
  });
}

class TreeReader {
  #values = 0;

  constructor(
    private readonly document: Document,
    private readonly draft: Draft,
    private readonly env: Environment,
    private readonly originAt: (offset: number) => string,
  ) {}

  read(node: unknown, path: KeyPath, depth = 0): unknown {
    if (depth > MAX_DEPTH || ++this.#values > MAX_VALUES) {
      const message = `is nested deeper than ${MAX_DEPTH} levels or holds more than ${MAX_VALUES} values`;
      throw new ConfigError([{ path: path.slice(0, 1), message, origin: this.draft.origins.of(path) }]);
    }
    if (isAlias(node)) {
      const target = node.resolve(this.document);
      if (target) return this.read(target, path, depth + 1);
      this.draft.problems.push({ path, message: 'a value that starts with * must be in quotes' });
    }
    if (isMap(node)) return this.#readMap(node, path, depth);
    if (isSeq(node)) {
      return node.items.map((item, index) => {
        this.#noteOrigin(item, [...path, index]);
        return this.read(item, [...path, index], depth + 1);
      });
    }
    return isScalar(node) ? this.#readScalar(node, path) : null;
  }

  #readMap(node: YAMLMap, path: KeyPath, depth: number): Tree {
    const own: Tree = {};
    const merged: unknown[] = [];
    for (const { key, value } of node.items) {
      const name = isScalar(key) ? key.source?.replace(MASKED_VARIABLE, '$${$1}') : undefined;
      // In `{ secret: a,b }`, `b` becomes a key without a value: naming it would print half a secret.
      if (name === undefined || name === '__proto__' || value === null) {
        const message = 'an entry is not "key: value"; put values that hold a comma in quotes';
        this.draft.problems.push({ path, message });
      } else if (name === '<<') {
        merged.push(...[this.read(value, path, depth + 1)].flat());
      } else {
        if (Object.hasOwn(own, name))
          this.draft.problems.push({ path: [...path, name], message: 'appears twice' });
        this.#noteOrigin(key, [...path, name]);
        own[name] = this.read(value, [...path, name], depth + 1);
      }
    }
    if (!merged.every(isTree))
      this.draft.problems.push({ path, message: '<< takes a map or a list of maps' });
    return Object.assign({}, ...merged.filter(isTree).reverse(), own);
  }

  #readScalar({ value, source = '' }: Scalar, path: KeyPath): unknown {
    if (typeof value === 'number' || typeof value === 'boolean') return new Literal(source, value);
    if (value === null) return source === '' ? null : new Literal(source, null);
    return source.replace(MASKED_VARIABLE, (masked, name: string) => {
      const found = Object.hasOwn(this.env, name) ? this.env[name] : undefined;
      if (found !== undefined) return found;
      this.draft.problems.push({ path, message: `the environment variable ${name} is not set` });
      return masked;
    });
  }

  #noteOrigin(node: unknown, path: KeyPath): void {
    const offset = (node as Scalar | null)?.range?.[0];
    if (offset !== undefined) this.draft.origins.set(path, this.originAt(offset));
  }
}

/** Parses a config file, keeping each value's spelling and line. Throws on broken syntax. */
export function readYaml(text: string, fileName: string, env: Environment): Draft {
  const lineCounter = new LineCounter();
  const document = parseDocument(quoteOddSecrets(text).replace(VARIABLE, '\uE000$1\uE001'), {
    lineCounter,
    prettyErrors: false,
    uniqueKeys: false,
    logLevel: 'error',
  });
  const originAt = (offset: number): string => `${fileName}:${lineCounter.linePos(offset).line}`;

  const faults = [
    ...document.errors,
    ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ];
  if (faults.length > 0) {
    const firstOnEachLine = new Map(faults.toReversed().map(({ pos, code }) => [originAt(pos[0]), code]));
    throw new ConfigError(
      [...firstOnEachLine]
        .reverse()
        .slice(0, 10)
        .map(([origin, code]) => ({
          path: [],
          origin,
          message: `not valid YAML: ${SYNTAX_HINTS[code] ?? GENERAL_HINT}`,
        })),
    );
  }

  const draft: Draft = { tree: {}, origins: new Origins(), problems: [], warnings: [] };
  const tree = new TreeReader(document, draft, env, originAt).read(document.contents, []) ?? {};
  if (!isTree(tree)) {
    throw new ConfigError([{ path: [], origin: originAt(0), message: 'must hold "key: value" settings' }]);
  }
  return { ...draft, tree };
}
