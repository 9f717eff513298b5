import type { Tree } from '../tree.js';
import { type FileValues, section } from '../values.js';
import { commonKeys } from './provider-parts.js';

/** Its return type is inferred, so that every key is written down once. */
export function ldapSchema(files: FileValues, _entry: Tree) {
  return section(commonKeys(files));
}
