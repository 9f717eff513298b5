import { execFileSync, spawnSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'vitest';
import { freePort, scratchFolder } from '../support/basics.js';
import { eventually, launch, PROJECT, untilListening } from '../support/command.js';
import { findProgram } from '../support/programs.js';

const [unshare, nsenter, prlimit] = ['unshare', 'nsenter', 'prlimit'].map((name) => findProgram(name));
export const DISK_PROGRAMS = { prlimit };

const MEGABYTES = 32;
const mounting = (folder: string, then: string) => [
  ...['--map-root-user', '--mount', 'sh', '-c'],
  ...[`mount -t tmpfs -o size=${MEGABYTES}m disk "$0" && ${then}`, folder],
];

async function startReplica(cwd: string, ...wrapper: string[]) {
  const port = await freePort();
  const [program, ...args] = [...wrapper, process.execPath, join(PROJECT, 'dist/cli/main.js'), 'serve'];
  const server = launch(program, args, { cwd, env: { PORT: String(port) } });
  await untilListening(server);
  return { ...server, url: `http://127.0.0.1:${port}` };
}

/** A file system that only the replicas see, and that goes with them. Writes fail with ENOSPC. */
async function privateMount(folder: string) {
  const holder = launch(unshare!, mounting(folder, 'echo mounted && exec sleep 600'), { cwd: tmpdir() });
  await eventually(() => expect(holder.output.stdout).toContain('mounted'));
  const { pid } = holder.child;
  const filler = join(`/proc/${pid}/root`, folder, 'filler');
  return {
    start: (cwd: string) =>
      startReplica(
        cwd,
        nsenter!,
        `--target=${pid}`,
        '--user',
        '--mount',
        '--preserve-credentials',
        `--wd=${cwd}`,
      ),
    fill: () => expect(() => writeFileSync(filler, Buffer.alloc(MEGABYTES << 20))).toThrow('ENOSPC'),
    free: () => rmSync(filler),
  };
}

/** A limit on the size of the replicas' files. Writes fail with EFBIG. */
function sizeLimit() {
  const pids: number[] = [];
  const limit = (bytes: string) => {
    for (const pid of pids) execFileSync(prlimit!, [`--pid=${pid}`, `--fsize=${bytes}:`]);
  };
  return {
    async start(cwd: string) {
      const replica = await startReplica(cwd);
      pids.push(replica.child.pid!);
      return replica;
    },
    fill: () => limit('0'),
    free: () => limit('unlimited'),
  };
}

/** A disk that is really full where the system lets a user mount one; many containers do not, and get a size limit. */
export async function smallDisk() {
  const folder = scratchFolder();
  const mayMount = unshare && nsenter && spawnSync(unshare, mounting(folder, 'true')).status === 0;
  return { folder, ...(mayMount ? await privateMount(folder) : sizeLimit()) };
}
