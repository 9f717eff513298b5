// Medians, ratios and verdicts, as Markdown.

const WARM_UP_ROUNDS = 2;

/** @param {number[]} values */
export function median(values) {
  const sorted = values.toSorted((left, right) => left - right);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** @param {number} value */
export const figure = (value, digits = 0) =>
  value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** @param {string} title @param {string[]} head @param {string[][]} rows */
export function printTable(title, head, rows) {
  const lines = [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`\n### ${title}\n\n${lines.join('\n')}`);
}

/** @param {string} target @param {boolean} holds */
export const verdict = (target, holds) => `${target}: ${holds ? 'met' : 'MISSED'}`;

/**
 * Lets the contenders take turns, so that a slow spell of the machine falls on all. A ratio is the median of the rounds' own.
 * The first contender is ours; `targets` has the least ratio of its rate to another's.
 * @param {string} title
 * @param {Record<string, () => Promise<{ rate: number, busy: number, p99?: number }>>} contenders
 * @param {number} rounds @param {Record<string, number>} targets
 */
export async function compare(title, contenders, rounds, targets = {}) {
  const runs = Object.keys(contenders).map((name) => ({ name, results: [] }));
  for (let round = 1 - WARM_UP_ROUNDS; round <= rounds; round++) {
    for (const { name, results } of round % 2 ? runs.toReversed() : runs) {
      const result = await contenders[name]();
      if (round > 0) results.push(result);
    }
  }
  const all = (results, key) => results.map((result) => result[key]);
  const ours = all(runs[0].results, 'rate');
  const rows = runs.map(({ name, results }, index) => {
    const rates = all(results, 'rate');
    const ratio = median(rates.map((rate, round) => ours[round] / rate));
    return [
      name,
      figure(median(rates)),
      `${figure(Math.min(...rates))} to ${figure(Math.max(...rates))}`,
      results[0].p99 === undefined ? '' : figure(median(all(results, 'p99')), 1),
      `${figure(100 * median(all(results, 'busy')))}%`,
      index === 0 ? '' : `${figure(ratio, 2)}×`,
      name in targets ? verdict(`≥ ${targets[name]}×`, ratio >= targets[name]) : '',
    ];
  });
  printTable(title, ['', 'a second', 'range', 'p99 ms', 'core in use', `${runs[0].name} is`, 'target'], rows);
}
