// Compiles src/ into dist/, bundles the command, and makes dist/verify/ a package of its own.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const TSC = 'node_modules/typescript/bin/tsc';
if (!existsSync(TSC)) {
  // `npm ci --omit=dev` runs this too, and must not cost a checkout its build.
  if (process.env.npm_lifecycle_event === 'prepare' && existsSync('dist/.built')) process.exit(0);
  console.error('The build needs the development dependencies. Run: npm ci --include=dev');
  process.exit(1);
}

rmSync('dist', { recursive: true, force: true });
const compiler = spawnSync(process.execPath, [TSC], { stdio: 'inherit' });
if (compiler.status !== 0) process.exit(compiler.status ?? 1);

await (await import('./bundle-command.mjs')).bundleCommand();
for (const file of ['package.json', 'README.md']) copyFileSync(`src/verify/${file}`, `dist/verify/${file}`);
chmodSync('dist/cli/main.js', 0o755);
// Written last: ensure-built.mjs takes its age for that of a complete build.
writeFileSync('dist/.built', '');
