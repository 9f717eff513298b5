import type { z } from 'zod';

/** What a transform takes, which zod cannot tell. Only the JSON Schema is made from it; loading never asks. */
export type Form =
  | { kind: 'flag' | 'duration' | 'anything' | 'match' | 'values' }
  | { kind: 'number'; min: number; max: number }
  | { kind: 'choice'; options: readonly string[]; also?: RegExp }
  | { kind: 'access'; words: readonly string[] }
  | { kind: 'list'; item: z.ZodType }
  | { kind: 'either'; schemas: () => z.ZodType[] }
  | { kind: 'providers'; types: () => Record<string, z.ZodType> };

const forms = new WeakMap<z.core.$ZodType, Form>();

export function writtenAs<Type extends z.ZodType>(form: Form, schema: Type): Type {
  forms.set(schema, form);
  return schema;
}

/** For a schema that hands its input on to one of these. */
export function readBy<Type extends z.ZodType>(schemas: () => z.ZodType[], schema: Type): Type {
  return writtenAs({ kind: 'either', schemas }, schema);
}

/** A refined schema has the form of the one that it was made from. */
export function formOf(schema: z.core.$ZodType): Form | undefined {
  return forms.get(schema) ?? (schema._zod.parent && formOf(schema._zod.parent));
}
