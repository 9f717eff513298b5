import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { freePort, scratchFolder } from './basics.js';
import { APP, newEcKey, pemOf, ROOT } from './broker.js';
import { launch, PROJECT, untilListening, writeConfig } from './command.js';
import { describeWith, findProgram } from './programs.js';
import { Visitor } from './visitor.js';

export const KB = 1024;
export const MB = 1024 * KB;

const prlimit = findProgram('prlimit');

/** Each of its tests takes one process through many cases, so it gets more time than others. */
export function describeCapped(suite: () => void) {
  describeWith('under a memory cap', { prlimit }, () =>
    describe('of a real process', { timeout: 180_000 }, suite),
  );
}

/** What Node sets aside before it runs anything: about 50 MB in version 20, and ten times that in 24. */
function reservedByNode() {
  const status = execFileSync(process.execPath, ['-p', 'fs.readFileSync("/proc/self/status", "utf8")']);
  return Number(/VmData:\s*(\d+)/.exec(String(status))![1]) * KB;
}

interface CappedOptions {
  files?: Record<string, string | Buffer>;
  heapMb?: number;
  nodeArgs?: string[];
}

/** `serve` as a real process that dies when its heap, or all of its data with buffers and stacks, outgrows a cap. */
export async function startCapped(
  settings: Record<string, any>,
  { files, heapMb = 128, nodeArgs = [] }: CappedOptions = {},
) {
  const folder = scratchFolder(files);
  const privateKey = newEcKey();
  const port = await freePort();
  const configure = (changes: object = {}) =>
    writeConfig(folder, {
      root_uri: ROOT,
      listen: `127.0.0.1:${port}`,
      redirect_uri: APP,
      jwt: { private_key: pemOf(privateKey) },
      ...settings,
      ...changes,
    });
  configure();
  const node = [process.execPath, `--max-old-space-size=${heapMb}`, ...nodeArgs];
  const server = launch(
    prlimit!,
    [
      `--data=${reservedByNode() + (heapMb + 336) * MB}`,
      '--core=0',
      ...node,
      join(PROJECT, 'dist/cli/main.js'),
      'serve',
    ],
    // Or what the threads' allocators hold would depend on the number of cores.
    { cwd: folder, env: { MALLOC_ARENA_MAX: '2' } },
  );
  await untilListening(server);
  const url = `http://127.0.0.1:${port}`;
  const visitor = () => new Visitor({ [ROOT]: url });

  /** Runs `step`, and waits for a new log line that holds `text`. */
  async function logging<Result>(text: string, step: () => Result | Promise<Result>) {
    const before = server.output.stdout.length;
    const outcome = await Promise.resolve(step()).catch((error) => {
      throw new Error(`no answer, where the log should say "${text}": ${server.output.stderr}`, {
        cause: error,
      });
    });
    const said = () => server.output.stdout.slice(before) + server.output.stderr;
    const isDead = () => server.child.exitCode !== null || server.child.signalCode !== null;
    await expect.poll(() => isDead() || said().includes(text), { timeout: 40_000, message: text }).toBe(true);
    expect(said()).toContain(text);
    return outcome;
  }

  return {
    ...server,
    folder,
    port,
    url,
    privateKey,
    configure,
    visitor,
    logging,
    attempt: (provider: string) => visitor().go(`${ROOT}/login/${provider}`),
    reloadSaying: (text: string) => logging(text, () => server.child.kill('SIGHUP')),
    expectServing: async () => expect((await fetch(`${url}/pubkey`)).status).toBe(200),
  };
}
