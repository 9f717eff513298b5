// Writes docs/config.schema.json from the built config schemas and the manual's tables.
import { writeFileSync } from 'node:fs';
import { configJsonSchema } from '../dist/config/editor/json-schema.js';
import { describeFromManual } from '../dist/config/editor/reference.js';

const schema = configJsonSchema((path) => {
  const description = describeFromManual(path);
  if (!description) {
    console.error(`${path} has no row in the manual; src/config/editor/reference.ts says where it belongs`);
    process.exitCode = 1;
  }
  return description;
});
writeFileSync(new URL('../docs/config.schema.json', import.meta.url), `${JSON.stringify(schema, null, 2)}\n`);
