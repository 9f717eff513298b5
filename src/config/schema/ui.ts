import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { type FileValues, listOf, type Schema, section, text, textLike } from '../values.js';
import { type Access, access } from './match.js';

export interface PortalLink {
  label: string;
  url: string;
  description?: string;
  icon: string;
  access: Access;
}

export interface UiSection {
  title?: string;
  logo?: string;
  css?: string;
  templates?: string;
  links: PortalLink[];
}

export const pageUrl: Schema<string> = textLike(
  /^(https?:\/\/[^\s/\\]|\/(?![/\\]))\S*$/i,
  'must be an http(s) URL, or a path',
);

function isIcon(name: string): boolean {
  const folder = dirname(createRequire(import.meta.url).resolve('bootstrap-icons/package.json'));
  return /^[a-z0-9-]+$/.test(name) && existsSync(join(folder, 'icons', `${name}.svg`));
}

export function uiSection(files: FileValues): Schema<UiSection> {
  const link = section({
    label: text,
    url: pageUrl,
    description: text.optional(),
    icon: text
      .refine(isIcon, 'must name one of the Bootstrap Icons, such as graph-up')
      .default('box-arrow-up-right'),
    access: access(files).default('signed_in'),
  });
  return section({
    title: text.optional(),
    logo: files.path.optional(),
    css: files.path.optional(),
    templates: files.path.optional(),
    links: listOf(link).default([]),
  });
}
