// Lets `npm start` and `npm test` work on a fresh clone: installs and builds what is missing or outdated.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', process.stderr, process.stderr] });
  if (status !== 0) process.exit(status ?? 1);
}

// A packed release has no sources and comes built.
if (existsSync('src')) {
  const installed = existsSync('node_modules/typescript') ? changedAt('node_modules/.package-lock.json') : 0;
  if (installed < changedAt('package-lock.json')) {
    run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
  }

  const sources = readdirSync('src', { recursive: true }).map((file) => join('src', file));
  const built = changedAt('dist/.built');
  if ([...sources, 'tsconfig.json'].some((file) => changedAt(file) > built)) run('npm run --silent build');
}
