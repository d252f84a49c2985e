// Compiles the TypeScript, then generates and compiles the kernels. npx runs this before every command in a
// checkout, so it returns at once when no source has changed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile())
    .sort();

const hash = createHash('sha256');
for (const path of ['tsconfig.json', ...['src', 'pgas', 'fft', 'hpcc'].flatMap(filesUnder)]) {
  hash.update(path).update(readFileSync(path));
}
const digest = hash.digest('hex');
const stamp = 'dist/.stamp';

if (!existsSync(stamp) || !existsSync('build/kernels.wasm') || readFileSync(stamp, 'utf8') !== digest) {
  rmSync(stamp, { force: true });
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  for (const program of [tsc, 'dist/src/kernels/generator/build.js']) {
    const { status } = spawnSync(process.execPath, [program], { stdio: ['ignore', 2, 2] });
    if (status !== 0) process.exit(status ?? 1);
  }
  writeFileSync(stamp, digest);
}
