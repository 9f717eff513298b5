// For `node --import`: the primary's timers of 20 s and more wait for SIGUSR2. Each signal adds the next of HELD_STEPS, in ms.
import cluster from 'node:cluster';

if (cluster.isPrimary) {
  const steps = process.env.HELD_STEPS.split(',').map(Number);
  const { setTimeout } = globalThis;
  let held = [];
  let now = 0;
  globalThis.setTimeout = (run, delay, ...args) => {
    if (!(delay >= 20_000)) return setTimeout(run, delay, ...args);
    const timer = setTimeout(() => {}, 2 ** 31 - 1);
    held.push({ at: now + delay, run: () => timer._destroyed || run(...args) });
    return timer;
  };
  process.on('SIGUSR2', () => {
    now += steps.shift();
    const due = held.filter(({ at }) => at <= now);
    held = held.filter(({ at }) => at > now);
    for (const { run } of due) run();
    console.error(`at ${now}`);
  });
}
