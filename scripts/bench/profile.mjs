// The part of the benchmark that says where a request's time goes, from V8's profiler.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startCeiling } from './peers.mjs';
import { checksOf, freshChecksOf, twinOf } from './rates.mjs';
import { figure, printTable } from './report.mjs';
import { signInFor } from './sign-ins.mjs';
import { byCookie } from './stage.mjs';

const RUNS = { warmUp: 4, counted: 4 };
/** A sample counts for the first of these that fits its innermost frame which any fits. */
const KINDS = {
  'writing to sockets': ({ functionName }) => /^write(v|Buffer|\w+String)$/.test(functionName),
  'reading and parsing them, in C++': ({ functionName }) => functionName === '(program)',
  'collecting garbage': ({ functionName }) => functionName === '(garbage collector)',
  cryptography: ({ url }) => url.startsWith('node:internal/crypto'),
  SQLite: ({ url }) => url.includes('/libsql/'),
  "Node's own JavaScript": ({ url }) => url.startsWith('node:'),
  'ours, and libraries': ({ url }) => url !== '',
};
const FALLBACK = "Node's own JavaScript";

const microsecondsNow = () => Number(process.hrtime.bigint() / 1000n);

/** The kind of each sample within the spans, without those in which it was idle. */
function kindsIn(file, spans) {
  const { nodes, samples, timeDeltas, startTime } = JSON.parse(readFileSync(file, 'utf8'));
  const byId = new Map(nodes.map((node) => [node.id, node]));
  for (const node of nodes) for (const child of node.children ?? []) byId.get(child).parent = node;
  const kindOf = (node) =>
    node ? (Object.keys(KINDS).find((kind) => KINDS[kind](node.callFrame)) ?? kindOf(node.parent)) : FALLBACK;
  let time = startTime;
  return samples.flatMap((id, index) => {
    time += timeDeltas[index];
    const node = byId.get(id);
    const counts =
      node.callFrame.functionName !== '(idle)' && spans.some(([from, to]) => time >= from && time < to);
    return counts ? kindOf(node) : [];
  });
}

/** `start` gets Node's options, and gives the server and what loads it for one run. */
async function sharesOf(stage, name, start) {
  const nodeOptions = ['--cpu-prof', `--cpu-prof-dir=${stage.folder}`, `--cpu-prof-name=${name}.cpuprofile`];
  const { server, run } = await start(nodeOptions);
  const spans = [];
  for (let round = -RUNS.warmUp; round < RUNS.counted; round++) {
    await run();
    const end = microsecondsNow();
    // What comes before the load, such as a reload, does not count.
    if (round >= 0) spans.push([end - stage.seconds * 1e6, end]);
  }
  await server.program.stop();
  const kinds = kindsIn(join(stage.folder, `${name}.cpuprofile`), spans);
  return Object.keys(KINDS).map((kind) => kinds.filter((each) => each === kind).length / kinds.length);
}

export async function profile(stage) {
  const people = await stage.ourPeople();
  const checking = (server) => ({ server, run: checksOf(stage, server, people, byCookie) });
  const works = {
    'empty Fastify route': async (nodeOptions) => checking(await startCeiling(nodeOptions)),
    'returning, by cookie': async (nodeOptions) =>
      checking(await twinOf(stage, 'returning', { nodeOptions })),
    async 'every token new'(nodeOptions) {
      const server = await twinOf(stage, 'new', { nodeOptions });
      return { server, run: (await freshChecksOf(stage, server)).run };
    },
    async 'sign-ins'(nodeOptions) {
      const server = await stage.startBroker('signing in', { nodeOptions });
      return { server, run: () => signInFor(server, stage.seconds) };
    },
  };
  const columns = [];
  for (const [index, start] of Object.values(works).entries())
    columns.push(await sharesOf(stage, index, start));
  const rows = Object.keys(KINDS).map((kind, row) => [
    kind,
    ...columns.map((shares) => `${figure(100 * shares[row])}%`),
  ]);
  printTable("Where the main thread's time goes", ['', ...Object.keys(works)], rows);
}
