/** The operator's roles for someone who has these values, such as groups. */
export function rolesFor(
  mapping: Readonly<Record<string, readonly string[]>>,
  values: readonly string[],
  normalise: (value: string) => string = String,
): string[] {
  const held = new Set(values.map((value) => normalise(value)));
  return Object.keys(mapping).filter((role) => mapping[role]?.some((value) => held.has(normalise(value))));
}
