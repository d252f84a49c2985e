import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { describeWith, file, folder, output, ROOT, run } from '../support/processes.js';

const NEWEST_LTS = join(ROOT, 'build/node-lts/bin');
const body = `await spmd(async (world) => {
  const peak = await (await fft(world.array('complex128', [1000]).fill(1))).norm();
  if (world.rank === 0) console.log(backend(), world.size, Math.round(peak));
});`;
const imports = `import { backend, spmd } from 'panarray';\nimport { fft } from 'panarray/fft';\n`;

/** An empty project outside the checkout, after `npm install`. */
async function installed(args: string[], env = {}): Promise<string> {
  const cwd = folder(tmpdir());
  file('package.json', '{}', cwd);
  await output(['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...args], {
    cwd,
    env: { npm_config_prefer_offline: 'true', NODE_EXTRA_CA_CERTS: process.env.CERTIFICATES_FOR_NPM, ...env },
  });
  file('main.ts', `${imports}const typed: number = 1;\n${body}`, cwd);
  file('main.mjs', imports + body, cwd);
  return cwd;
}

async function expectToRun(cwd: string, backend: string, env = {}): Promise<string> {
  const npx = (...args) => run(['npx', '--offline', 'panarray', ...args], { cwd, env });
  const { stdout, stderr } = await npx('gfft', '-n', '2', '--size', '2^16', '--json');
  expect(JSON.parse(stdout || '0'), stderr).toMatchObject({ ranks: 2, backend, passed: true });
  for (const name of ['main.ts', 'main.mjs'])
    expect(await run(['node_modules/.bin/panarray', 'run', '-n', '2', name], { cwd, env })).toMatchObject({
      code: 0,
      stdout: `${backend} 2 1000\n`,
    });
  return stderr;
}

let [tarball, project] = ['', ''];
beforeAll(async () => {
  const where = folder();
  const hasCrossCompiler = spawnSync('aarch64-linux-gnu-gcc', ['--version']).status === 0;
  await output(['npm', ...(hasCrossCompiler ? ['run', 'release', '--'] : ['pack']), '--pack-destination', where]);
  tarball = join(where, readdirSync(where)[0]);
  project = await installed([tarball]);
});

test('the tarball runs on the native back end', async () => expect(await expectToRun(project, 'native')).toBe(''));

test('so it does with --ignore-scripts and no compiler; with a broken addon it runs on WebAssembly and says so once', async () => {
  const cwd = await installed(['--ignore-scripts', tarball], { CC: 'false' });
  await expectToRun(cwd, 'native');
  file(`node_modules/panarray/build/kernels-${process.platform}-${process.arch}.node`, 'not a library', cwd);
  expect((await expectToRun(cwd, 'wasm')).match(/using WebAssembly/g)).toHaveLength(1);
});

test('its types resolve from CommonJS, and refuse a value that cannot travel', async () => {
  file('ranks.ts', "export const open = (_: import('panarray').Team, where: URL | string) => String(where);", project);
  const main = `import { launch } from 'panarray'; import { fft } from 'panarray/fft';
    import 'panarray/hpcc'; import 'panarray/linalg'; import 'panarray/numpy';
    void launch<typeof import('./ranks')>({ module: 'ranks.ts' }).then((cluster) => {
      // @ts-expect-error
      void cluster.call('open', new URL('file:///'));
      return [fft, cluster.call('open', 'text')];
    });`;
  const types = ['--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node'];
  const flags = ['--noEmit', '--strict', '--target', 'es2022', '--module', 'commonjs', ...types];
  const tsc = [join(ROOT, 'node_modules/.bin/tsc'), ...flags, file('old.ts', main, project)];
  expect(await run(tsc, { cwd: project })).toMatchObject({ code: 0, stdout: '' });
});

test('its exports and types pass publint and attw', async () => {
  expect(await run(['npx', '--offline', 'publint', '--strict', tarball])).toMatchObject({ code: 0 });
  expect(await run(['npx', '--offline', 'attw', '--ignore-rules', 'cjs-resolves-to-esm', '--', tarball])).toMatchObject(
    { code: 0 },
  );
});

describeWith({ git: 'command -v git' }, 'from a git URL', () => {
  test('it builds, and runs on the native back end', { timeout: 400_000 }, async () => {
    const cwd = folder(tmpdir());
    for (const name of [
      'package.json',
      'package-lock.json',
      'tsconfig.json',
      'typedoc.json',
      '.gitignore',
      'scripts',
      'dashboard',
      ...JSON.parse(readFileSync(join(ROOT, 'tsconfig.json'), 'utf8')).include,
    ])
      cpSync(join(ROOT, name), join(cwd, name), { recursive: true });
    await output(['sh', '-c', 'git init -q && git add . && git -c user.name=test -c user.email=test commit -qm test'], {
      cwd,
    });
    await expectToRun(await installed([`git+file://${cwd}`]), 'native');
    rmSync(cwd, { recursive: true });
  });
});

describeWith(
  { 'the newest LTS of Node in build/node-lts, where .ci/run puts it': `${NEWEST_LTS}/node -v` },
  'on the newest LTS',
  () => {
    test.each(['native', 'wasm'])('the tarball runs on %s', async (backend) => {
      const env = { PATH: `${NEWEST_LTS}:${process.env.PATH}`, PANARRAY_BACKEND: backend };
      const { ranks } = JSON.parse(
        await output(['node_modules/.bin/panarray', 'doctor', '--json'], { cwd: project, env }),
      );
      expect(parseInt(ranks[0].node.slice(1))).toBeGreaterThan(22);
      await expectToRun(project, backend, env);
      const { stderr } = await run(['node_modules/.bin/panarray', 'run', '-n', '2', 'main.ts'], { cwd: project, env });
      expect(stderr).toBe('');
    });
  },
);

test('the installed manual and API reference are whole', () => {
  const home = join(project, 'node_modules/panarray');
  const pages = ['README.md', ...readdirSync(join(home, 'docs'), { recursive: true }).map((name) => `docs/${name}`)];
  const targets = pages
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) =>
      [...readFileSync(join(home, page), 'utf8').matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, target]) =>
        join(home, dirname(page), target),
      ),
    );
  expect(targets.length).toBeGreaterThan(100);
  expect(targets.filter((target) => !existsSync(target))).toEqual([]);
  expect(readFileSync(join(home, 'docs/api/panarray.md'), 'utf8')).toMatch(/scatter[^]*transposeInPlace/);
});

test.each(['esm', 'cjs'])(
  'an application that esbuild bundles as %s works, or says that panarray must stay external',
  async (format) => {
    file('app.mjs', imports + body.replace('await spmd', 'spmd'), project);
    const bundled = async (...flags) => {
      const name = `bundle.${format === 'esm' ? 'mjs' : 'cjs'}`;
      const esbuild = join(ROOT, 'node_modules/.bin/esbuild');
      await output(
        [esbuild, 'app.mjs', '--bundle', '--platform=node', `--format=${format}`, `--outfile=${name}`, ...flags],
        { cwd: project },
      );
      return run(['node_modules/.bin/panarray', 'run', '-n', '2', name], { cwd: project });
    };
    if (format === 'esm')
      expect(await bundled('--external:panarray')).toMatchObject({ code: 0, stdout: 'native 2 1000\n' });
    expect((await bundled()).stderr).toMatch(/bundled into another file.*--external:panarray/);
  },
);

const RUNTIMES = join(ROOT, 'build/runtimes/bin');

describeWith({ 'Deno and Bun in build/runtimes': `test -x ${RUNTIMES}/deno` }, 'on other runtimes', () => {
  const cli = 'node_modules/panarray/bin/panarray.js';

  test('Deno runs a job and a benchmark', async () => {
    const deno = (...args) => output([`${RUNTIMES}/deno`, 'run', '-A', cli, ...args], { cwd: project });
    expect(await deno('run', '-n', '2', 'main.ts')).toBe('native 2 1000\n');
    expect(await deno('gfft', '-n', '2', '--size', '2^20')).toMatch(/PASSED/);
  });

  test('Bun is refused by name', async () => {
    for (const args of [[cli, 'run', '-n', '2', 'main.ts'], ['main.mjs']])
      expect(await run([`${RUNTIMES}/bun`, ...args], { cwd: project })).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/does not run on Bun/),
      });
  });
});

const ARM64 = join(ROOT, 'build/arm64');
const FOR_ARM64 = {
  'gcc-aarch64-linux-gnu': 'command -v aarch64-linux-gnu-gcc',
  'qemu-user': 'command -v qemu-aarch64',
  "Debian's Node for arm64 in build/arm64": `test -e ${ARM64}/lib`,
};

describeWith(FOR_ARM64, 'a release', () => {
  const addonFor = (arch) => join(project, `node_modules/panarray/build/kernels-linux-${arch}.node`);

  test.each(['x64', 'arm64'])('has an addon for %s that needs glibc 2.28 at most', async (arch) => {
    const minors = [...(await output(['readelf', '-V', addonFor(arch)])).matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) =>
      Number(minor),
    );
    expect(minors.length).toBeGreaterThan(0);
    expect(Math.max(...minors)).toBeLessThanOrEqual(28);
  });

  test("has kernels for arm64 that use NEON's multiply-adds, and are right", async () => {
    expect(await output(['aarch64-linux-gnu-objdump', '-d', addonFor('arm64')])).toMatch(/fmla\s+v\d+\.2d/);
    cpSync(join(ROOT, 'test/support'), join(project, 'support'), { recursive: true });
    file('support/package.json', '{ "type": "module" }', project);
    const command = ['qemu-aarch64', '-L', ARM64, `${ARM64}/usr/bin/node`, 'support/kernel-check.js'];
    expect(JSON.parse(await output(command, { cwd: project }))).toEqual({
      arch: 'arm64',
      backend: 'native',
      checks: 416,
      failed: [],
    });
  });
});
