// Where compiled loops are kept, and what happens without a compiler.
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, file, folder, output, panarray, program } from '../../support/processes.js';

const sums = (ranks, env) => {
  const path = program(`for (const [n, a] of [[5, 1], [1000, 2]]) {
    const { s } = await panarray.forall('s += a * x', { s: 0, a, x: world.array('float64', [n]).fill(1) });
    if (world.rank === 0) console.log(s);
  }`);
  return output([...CLI, 'run', '-n', `${ranks}`, path], { env });
};

test('many ranks leave one private library for a body, whatever its sizes and values, and a later run needs no compiler', async () => {
  const env = { XDG_CACHE_HOME: folder(), PANARRAY_LOOPS: 'c' };
  const loops = join(env.XDG_CACHE_HOME, 'panarray/loops');
  expect(await sums(6, env)).toBe('5\n2000\n');
  const names = readdirSync(loops);
  expect([names.length, statSync(loops).mode & 0o777]).toEqual([1, 0o700]);
  expect(await sums(2, { ...env, PATH: '' })).toBe('5\n2000\n');
  writeFileSync(join(loops, names[0]), 'damaged');
  expect(await sums(2, env)).toBe('5\n2000\n');
});

test('a folder that others can write is not used', async () => {
  const home = folder();
  mkdirSync(join(home, 'panarray/loops'), { recursive: true });
  chmodSync(join(home, 'panarray/loops'), 0o777);
  expect(await sums(1, { XDG_CACHE_HOME: home, PANARRAY_LOOPS: 'c' })).toBe('5\n2000\n');
  expect(readdirSync(join(home, 'panarray/loops'))).toEqual([]);
});

test('without a compiler loops still run, unless C was asked for', async () => {
  const env = { XDG_CACHE_HOME: folder(), CC: 'no-such-compiler -O1' };
  expect(await sums(2, env)).toBe('5\n2000\n');
  const path = program(`await panarray.forall('x = 1', { x: world.array('int32', [2]) });`);
  const { stderr } = await panarray(['run', '-n', '1', path], { env: { ...env, PANARRAY_LOOPS: 'c' } });
  expect(stderr).toMatch(/PANARRAY_LOOPS is c, but a loop cannot be compiled \(there is no no-such-compiler/);
});

test('a library that another rank finished first is not replaced', async () => {
  const [home, tools] = [folder(), folder()];
  const loops = join(home, 'panarray/loops');
  // This compiler lets a rival finish while it runs.
  const compiler = file(
    'cc',
    `#!/bin/sh\n[ -n "$RIVAL" ] && cp "$RIVAL"/*.so ${loops}/ && ls -i ${loops} > ${tools}/before\nexec cc "$@"\n`,
    tools,
  );
  chmodSync(compiler, 0o755);
  const env = { XDG_CACHE_HOME: home, PANARRAY_LOOPS: 'c', CC: compiler };
  await sums(1, env);
  renameSync(loops, join(tools, 'rival'));
  expect(await sums(1, { ...env, RIVAL: join(tools, 'rival') })).toBe('5\n2000\n');
  expect(await output(['ls', '-i', loops])).toBe(readFileSync(join(tools, 'before'), 'utf8'));
});

test('only a large loop starts the compiler, and one that fails to compile does not stop the next', async () => {
  const tools = folder();
  const compiler = file(
    'cc',
    `#!/bin/sh\necho >> ${tools}/runs\n[ $(wc -l < ${tools}/runs) -gt 2 ] && exec cc "$@"\necho broken >&2; exit 1\n`,
    tools,
  );
  chmodSync(compiler, 0o755);
  const path = program(`for (const [n, body] of [[1e4, 's += x'], [1e6, 's += 2 * x'], [1e6, 's += 3 * x']])
    console.log((await panarray.forall(body, { s: 0, x: world.array('float64', [n]).fill(1) })).s);`);
  const env = { XDG_CACHE_HOME: folder(), CC: compiler };
  const { stdout, stderr } = await panarray(['run', '-n', '1', path], { env });
  expect([stdout, readFileSync(join(tools, 'runs'), 'utf8').length]).toEqual(['10000\n2000000\n3000000\n', 3]);
  expect(stderr).toMatch(/a loop could not be compiled \(.*broken/);
  expect(readdirSync(join(env.XDG_CACHE_HOME, 'panarray/loops'))).toHaveLength(1);
});

test('a compiled loop is unloaded once it has left the caches', async () => {
  const path = program(
    `const loaded = () => readFileSync('/proc/self/maps', 'utf8').includes('panarray/loops/');
    const x = world.array('float64', [4]);
    await panarray.forall('x = 0.5', { x });
    console.log(loaded());
    process.env.PANARRAY_LOOPS = 'vector';
    for (let i = 0; i < 4200; i++) await panarray.forall('x = ' + i, { x });
    for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve, 20, gc()));
    console.log(loaded());`,
    "import { readFileSync } from 'node:fs';",
  );
  const env = { XDG_CACHE_HOME: folder(), PANARRAY_LOOPS: 'c' };
  expect(await output([process.execPath, '--expose-gc', path], { env })).toBe('true\nfalse\n');
});
