// Compiles the TypeScript, generates and compiles the kernels, and bundles dist/. npx runs this before every command
// in a checkout, so it returns at once when no source has changed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const filesUnder = (folder) =>
  statSync(folder).isFile()
    ? [folder]
    : readdirSync(folder, { recursive: true })
        .map((name) => join(folder, name))
        .filter((path) => statSync(path).isFile())
        .sort();

/** Node takes over a millisecond to load each module, on every rank, so the package is a few large ones. */
async function bundle() {
  const { build } = await import('esbuild');
  const entries = (names) => names.map((name) => `build/js/${name}.js`);
  const options = {
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    outbase: 'build/js',
    outdir: 'dist',
    charset: 'utf8',
  };
  const exported = [
    'index',
    'linalg/index',
    'numpy/index',
    'fft/index',
    'hpcc/index',
    'bin/main',
    'service/launched-rank',
  ];
  const threadTasks = [
    'src/device/compute-thread',
    'src/device/access',
    'src/device/algebra',
    'src/device/cpu/copy',
    'src/device/cpu/gemm',
    'src/device/cpu/run-loop',
    'src/device/cpu/fft/axis',
    'src/device/cpu/fft/stage',
  ];
  const apart = [
    'src/monitor/progress-thread',
    'src/monitor/lone-thread',
    'src/launch/agent',
    'src/launch/pmi-port',
    'src/launch/typescript',
    'src/launch/module-format',
  ];
  rmSync('dist/chunks', { recursive: true, force: true });
  await build({
    ...options,
    entryPoints: entries([...exported, ...threadTasks]),
    splitting: true,
    chunkNames: 'chunks/[name]-[hash]',
  });
  await build({ ...options, entryPoints: entries(apart) });
  await build({
    entryPoints: ['index.html', 'page.ts', 'page.css'].map((name) => `dashboard/${name}`),
    loader: { '.html': 'copy' },
    bundle: true,
    format: 'esm',
    minify: true,
    outdir: 'dist/dashboard',
  });
  copyFileSync(createRequire(import.meta.url).resolve('uplot/LICENSE'), 'dist/dashboard/uplot-LICENSE');
}

const hash = createHash('sha256');
for (const path of [
  'tsconfig.json',
  'scripts/build.js',
  ...filesUnder('dashboard'),
  ...JSON.parse(readFileSync('tsconfig.json', 'utf8')).include.flatMap(filesUnder),
]) {
  hash.update(path).update(readFileSync(path));
}
const digest = hash.digest('hex');
const stamp = 'dist/.stamp';

if (!existsSync(stamp) || !existsSync('build/kernels.wasm') || readFileSync(stamp, 'utf8') !== digest) {
  rmSync(stamp, { force: true });
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  for (const program of [tsc, 'build/js/src/compiler/build.js']) {
    const { status } = spawnSync(process.execPath, [program], { stdio: ['ignore', 2, 2] });
    if (status !== 0) process.exit(status ?? 1);
  }
  await bundle();
  writeFileSync(stamp, digest);
}
