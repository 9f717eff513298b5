// Compiles src/ into dist/ and makes dist/verify/ a package of its own.
import { spawnSync } from 'node:child_process';
import { chmodSync, copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

rmSync('dist', { recursive: true, force: true });
const compiler = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
if (compiler.status !== 0) process.exit(compiler.status ?? 1);

for (const file of ['package.json', 'README.md']) copyFileSync(`src/verify/${file}`, `dist/verify/${file}`);
chmodSync('dist/cli/main.js', 0o755);
// Written last: ensure-built.mjs takes its age for that of a complete build.
writeFileSync('dist/.built', '');
