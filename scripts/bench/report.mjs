// Medians, ratios and verdicts, as Markdown.

const WARM_UP_ROUNDS = 3;
const LEAST_BUSY = 0.9;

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
 * The first contender is ours; `targets` has the least ratio of its rate to another's, and
 * `slowerAtP99` names the one whose p99 it must beat.
 * @param {string} title
 * @param {Record<string, () => Promise<{ rate: number, busy: number, p99?: number }>>} contenders
 * @param {number} rounds @param {Record<string, number>} targets
 */
export async function compare(title, contenders, rounds, targets = {}, slowerAtP99 = undefined) {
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
    const p99 = median(all(results, 'p99'));
    // When a server had time to spare, the load was what held it back, and the ratio says nothing.
    const isSaturated = [results, runs[0].results].every((each) => median(all(each, 'busy')) >= LEAST_BUSY);
    const verdicts = [
      name in targets &&
        (isSaturated
          ? verdict(`≥ ${targets[name]}×`, ratio >= targets[name])
          : 'not judged: a core was idle'),
      name === slowerAtP99 && verdict('lower p99', median(all(runs[0].results, 'p99')) < p99),
    ];
    return [
      name,
      figure(median(rates)),
      `${figure(Math.min(...rates))} to ${figure(Math.max(...rates))}`,
      results[0].p99 === undefined ? '' : figure(p99, 1),
      `${figure(100 * median(all(results, 'busy')))}%`,
      index === 0 ? '' : `${figure(ratio, 2)}×`,
      verdicts.filter(Boolean).join('; '),
    ];
  });
  printTable(title, ['', 'a second', 'range', 'p99 ms', 'core in use', `${runs[0].name} is`, 'target'], rows);
}
