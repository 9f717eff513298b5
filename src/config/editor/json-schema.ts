import { relative } from 'node:path';
import { z } from 'zod';
import { type Form, formOf } from '../forms.js';
import { JWT, PROVIDER, TOP_LEVEL } from '../legacy.js';
import { NAME, NAME_RULE } from '../schema/provider-parts.js';
import { rootKeys } from '../schema/root.js';
import { asTyped, isTree } from '../tree.js';
import { fileValues, section } from '../values.js';
import {
  DURATION,
  FLAG,
  inAnyCase,
  type JsonSchema,
  numberFrom,
  oneOrList,
  RULE_LANGUAGE,
  ref,
  TEXT,
  wordFrom,
} from './shapes.js';

/** Describes a key. Its path skips lists and names, and has a provider's type: `providers.ldap.groups.from`. */
export type Describe = (path: string) => string | undefined;

const BASE_DIR = process.cwd();
const UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;

/** Required keys that a variable can supply: see environment.ts. */
const FROM_ENVIRONMENT =
  /^(providers\.\w+\.(client_id|client_secret|tenant|issuer)|signer\.hosts|redirect_uri\.uri)$/;

/** Other programs' spellings, which pass but are not offered. */
function foreignKeys(path: string): string[] {
  if (path === '') return [...TOP_LEVEL.keys(), 'jwtproxy'];
  if (path === 'jwt') return [...JWT.keys()];
  return /^providers\.\w+$/.test(path) ? [...PROVIDER.keys()] : [];
}

/** A default is kept as the loader's output; this is how it would be typed. */
function spell(value: unknown, shape: JsonSchema): unknown {
  if (shape.$ref === ref('duration').$ref && typeof value === 'number') {
    const unit = UNITS.find(([, seconds]) => value > 0 && value % seconds === 0);
    return unit ? `${value / unit[1]}${unit[0]}` : value;
  }
  if (isTree(value)) return 'port' in value ? `${value.host}:${value.port}` : undefined;
  if (Array.isArray(value)) return value.some(Boolean) ? value : undefined;
  return typeof value === 'string' && value.startsWith(BASE_DIR) ? relative(BASE_DIR, value) : value;
}

/** `z.toJSONSchema` cannot serve: it sees a transform's input as anything, and drops its default. */
class Translator {
  readonly definitions: Record<string, JsonSchema> = {
    text: TEXT,
    flag: FLAG,
    duration: DURATION,
    ...RULE_LANGUAGE,
  };

  constructor(private readonly describe: Describe) {}

  shape(schema: z.core.$ZodType, path: string): JsonSchema {
    const form = formOf(schema);
    if (form) return this.#form(form, path);
    if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault)
      return this.shape(schema.unwrap(), path);
    if (schema instanceof z.ZodString) return ref('text');
    if (schema instanceof z.ZodUnknown) return {};
    if (schema instanceof z.ZodObject) return this.#section(schema.shape, path);
    if (schema instanceof z.ZodRecord)
      return { type: ['object', 'null'], additionalProperties: this.shape(schema.valueType, path) };
    if (schema instanceof z.ZodPipe) {
      const first = schema.in;
      if (first instanceof z.ZodTransform && first.def.transform === asTyped)
        return this.shape(schema.out, path);
      if (!(first instanceof z.ZodUnknown)) return this.shape(first, path);
    }
    throw new Error(`cannot tell what ${path} takes; say it with writtenAs or readBy from config/forms.ts`);
  }

  #form(form: Form, path: string): JsonSchema {
    switch (form.kind) {
      case 'anything':
        return {};
      case 'number':
        return numberFrom(form.min, form.max);
      case 'choice':
        return wordFrom(
          form.options,
          [inAnyCase(form.options), ...(form.also ? [form.also.source] : [])].join('|'),
        );
      case 'access':
        return { anyOf: [ref('rules'), wordFrom(form.words)] };
      case 'list': {
        const item = this.shape(form.item, path);
        return oneOrList(item.$ref ? item : this.#define(path, item));
      }
      case 'either': {
        const anyOf = form.schemas().map((schema) => this.shape(schema, path));
        return anyOf.length === 1 && anyOf[0] ? anyOf[0] : { anyOf };
      }
      case 'providers':
        return this.#providers(form.types(), path);
      default:
        return ref(form.kind);
    }
  }

  #define(name: string, shape: JsonSchema): JsonSchema {
    this.definitions[name] = shape;
    return ref(name);
  }

  #section(keys: Record<string, z.ZodType>, path: string): JsonSchema {
    const pathOf = (key: string): string => (path ? `${path}.${key}` : key);
    const required = Object.entries(keys)
      .filter(([key, schema]) => !schema.safeParse(undefined).success && !FROM_ENVIRONMENT.test(pathOf(key)))
      .map(([key]) => key);
    const foreign = foreignKeys(path);
    return {
      type: ['object', 'null'],
      properties: Object.fromEntries(
        Object.entries(keys).map(([key, schema]) => [key, this.#key(schema, pathOf(key))]),
      ),
      ...(foreign.length > 0 && { patternProperties: { [inAnyCase(foreign)]: {} } }),
      ...(required.length > 0 && { required }),
      additionalProperties: false,
    };
  }

  #key(schema: z.ZodType, path: string): JsonSchema {
    const shape = this.shape(schema, path);
    return {
      description: this.describe(path),
      default: schema instanceof z.ZodDefault ? spell(schema.def.defaultValue, shape) : undefined,
      // In draft-07 a $ref hides the keywords beside it.
      ...(shape.$ref ? { allOf: [shape] } : shape),
    };
  }

  #providers(types: Record<string, z.ZodType>, path: string): JsonSchema {
    const names = Object.keys(types);
    const type = this.#define('provider-type', {
      description: this.describe(`${path}.type`),
      ...wordFrom(names),
    });
    const hasType = (stated: JsonSchema): JsonSchema => ({
      type: 'object',
      required: ['type'],
      properties: { type: stated },
    });
    const branch = (test: JsonSchema, then: JsonSchema): JsonSchema => ({ if: test, then });
    const byType = Object.entries(types).map(([name, schema]) => {
      const shape = this.shape(schema, `${path}.${name}`);
      const settings = this.#define(`${path}.${name}`, {
        ...shape,
        properties: { type, ...shape.properties },
      });
      return branch(hasType({ const: name }), settings);
    });
    const typed = this.#define('provider', {
      type: ['object', 'null'],
      required: ['type'],
      properties: { type },
      allOf: byType,
    });
    const named = (name: string): JsonSchema => ({
      ...branch(hasType({ type: 'string', minLength: 1 }), typed),
      else: ref(`${path}.${name}`),
    });
    return {
      type: ['object', 'null'],
      propertyNames: { pattern: NAME.source, patternErrorMessage: `A provider's name ${NAME_RULE}.` },
      properties: Object.fromEntries(names.map((name) => [name, named(name)])),
      additionalProperties: typed,
    };
  }
}

/** The config file for editors. It knows keys and kinds of value; the loader checks the rest. */
export function configJsonSchema(
  describe: Describe,
  keys: z.ZodRawShape = rootKeys(fileValues(BASE_DIR)),
): JsonSchema {
  const translator = new Translator(describe);
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    $comment: 'Written by "npm run schema" from src/config/schema/ and the tables in docs/.',
    title: 'jwt-broker config',
    ...translator.shape(section(keys), ''),
    definitions: translator.definitions,
  };
}
