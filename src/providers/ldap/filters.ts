import { Filter, FilterParser } from 'ldapts';

/** Fills in `{username}` and `{dn}` in one pass, so that a value is never read as a placeholder. */
export function fillFilter(template: string, values: { username: string; dn?: string }): Filter {
  return FilterParser.parseString(
    template.replace(/\{(username|dn)\}/g, (placeholder, name: 'username' | 'dn') =>
      Filter.escape(values[name] ?? placeholder),
    ),
  );
}

/** Counts the parentheses too, as ldapts overlooks a missing last one. */
export function isFilter(template: string): boolean {
  try {
    fillFilter(template, { username: '*', dn: '*' });
    return template.split('(').length === template.split(')').length;
  } catch {
    return false;
  }
}
