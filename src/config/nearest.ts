function editDistance(left: string, right: string): number {
  let previous = Array.from({ length: right.length + 1 }, (_, index) => index);
  for (let row = 1; row <= left.length; row++) {
    const current = [row];
    for (let column = 1; column <= right.length; column++) {
      const replace = (previous[column - 1] ?? 0) + (left[row - 1] === right[column - 1] ? 0 : 1);
      current.push(Math.min(replace, (previous[column] ?? 0) + 1, (current[column - 1] ?? 0) + 1));
    }
    previous = current;
  }
  return previous[right.length] ?? 0;
}

/** A sentence that offers the closest of `known`, or all of them when none is close. */
export function suggest(typed: string, known: readonly string[]): string {
  const word = typed.slice(0, 64).toLowerCase();
  const [best] = known
    .map((name) => ({ name, distance: editDistance(word, name.toLowerCase()) }))
    .sort((left, right) => left.distance - right.distance);
  const close = best && best.distance <= Math.max(2, Math.floor(word.length / 3));
  return close ? `Did you mean "${best.name}"?` : `Use one of: ${known.join(', ')}.`;
}
