import { type FileValues, type Schema, section, text } from '../values.js';

export interface UiSection {
  title?: string;
  logo?: string;
  css?: string;
  templates?: string;
}

export function uiSection(files: FileValues): Schema<UiSection> {
  return section({
    title: text.optional(),
    logo: files.path.optional(),
    css: files.path.optional(),
    templates: files.path.optional(),
  });
}
