// How a job stops, and what it says then.
import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import {
  CLI,
  describeWith,
  MPI_AS_ROOT,
  output,
  panarray,
  processesWith,
  program,
  run,
  start,
} from '../../support/processes.js';

const lineOf = (path, text) =>
  readFileSync(path, 'utf8')
    .split('\n')
    .findIndex((line) => line.includes(text)) + 1;

const FAULTS = [
  ['all ranks refuse an argument', `await fft.fftn(world.array('float64', [4]), { axes: [3] })`, 'no axis 3'],
  ['the ranks disagree', `await (world.rank ? world.barrier() : world.allgather(1))`, 'Ranks disagree'],
  ['one rank throws', `if (world.rank === 2) null.length; await world.barrier()`, 'Cannot read'],
];

function expectOnce({ code, stderr }, main, body, cause) {
  expect([code > 0, stderr.split(cause).length - 1], stderr).toEqual([true, 1]);
  expect(stderr).toContain(`program.js:${lineOf(main, body)}:`);
  expect(stderr).not.toContain('/dist/');
}

test.each(FAULTS)('where %s, the cause is printed once, with its line', async (_, body, cause) => {
  const main = program(body);
  expectOnce(await panarray(['run', '-n', '4', main]), main, body, cause);
});

test('a single rank may catch the error of its job, and go on', async () => {
  const main = program(`console.log('again')`, `await panarray.spmd(() => null.length).catch(() => {});`);
  expect(await panarray(['run', '-n', '1', main])).toMatchObject({ code: 0, stdout: 'again\n', stderr: '' });
});

describeWith({ openmpi: 'command -v mpirun.openmpi', mpich: 'command -v mpirun.mpich' }, 'under mpirun', () => {
  test.each(FAULTS)('where %s, the cause is printed once', async (_, body, cause) => {
    const main = program(body);
    const command = ['mpirun.openmpi', '--oversubscribe', '-n', '3', process.execPath, main];
    expectOnce(await run(command, { env: MPI_AS_ROOT }), main, body, cause);
  });

  test('-pmi-port makes one job', async () => {
    const main = program(`console.log(await world.allreduce(world.rank, 'sum'))`);
    expect(await output(['mpirun.mpich', '-pmi-port', '-n', '3', ...CLI, 'run', main])).toBe('3\n3\n3\n');
  });
});

test('a missing TMPDIR and too few descriptors are named', async () => {
  const main = program('await world.barrier()');
  expect((await panarray(['run', '-n', '2', main], { env: { TMPDIR: '/absent' } })).stderr).toMatch(
    /^panarray: .*TMPDIR.*\n$/,
  );
  // The first limit stops the command's own imports, and the second its ranks.
  for (const [descriptors, ranks] of [
    [40, 24],
    [64, 64],
  ]) {
    const cramped = ['sh', '-c', `ulimit -n ${descriptors}; exec "$@"`, 'sh', ...CLI, 'run', '-n', `${ranks}`, main];
    expect((await run(cramped)).stderr).toMatch(/too few file descriptors.*ulimit -n/);
  }
});

test('a job ends when its output is closed', async () => {
  const main = program(`for (;;) { console.log('line'); await world.barrier(); }`);
  const piped = ['sh', '-c', '"$@" | head -n 1', 'sh', ...CLI, 'run', '-n', '2', '--prefix', main];
  expect(await run(piped)).toMatchObject({ stdout: expect.stringMatching(/^\[\d] line\n$/), stderr: '' });
  expect(processesWith(main)).toEqual([]);
});

test('Ctrl-Z stops the ranks too, and they go on afterwards', async () => {
  const job = start([...CLI, 'run', '-n', '2', program(`console.log('pid', process.pid); await sleep(1000);`)]);
  const pids = [job.child.pid, ...(await job.lines(/pid (\d+)\n/, 2)).map(([, pid]) => pid)];
  job.child.kill('SIGTSTP');
  await vi.waitFor(() => pids.forEach((pid) => expect(readFileSync(`/proc/${pid}/stat`, 'utf8')).toMatch(/\) T /)));
  job.child.kill('SIGCONT');
  expect((await job.ended).code).toBe(0);
});

describeWith({ 'process namespaces': 'unshare -pf true' }, 'as the first process of a container', () => {
  const FIRST = ['unshare', '-pf', '--kill-child', process.execPath];

  test.each([
    ['native', 'spin(60)'],
    ['wasm', 'for (;;) await world.barrier()'],
  ])('SIGTERM ends a rank on %s', async (backend, body) => {
    const main = program(`console.log('ready'); ${body}`);
    const job = start([...FIRST, main], { env: { PANARRAY_BACKEND: backend } });
    await job.lines(/ready/);
    process.kill(Number(processesWith(main).find((pid) => Number(pid) !== job.child.pid)), 'SIGTERM');
    expect((await job.ended).code).toBe(143);
  });

  test('a rank that computes ends itself when another dies', async () => {
    const main = program(`await world.barrier(); if (world.rank) { await sleep(200); process.exit(3); } spin(60);`);
    const env = (rank) => ({
      PANARRAY_RANK: rank,
      PANARRAY_SIZE: '2',
      PANARRAY_JOB: main,
      PANARRAY_LOCAL_SIZE: '2',
      PANARRAY_RENDEZVOUS: `${main}.meet`,
    });
    const ends = await Promise.all(['0', '1'].map((rank) => run([...FIRST, main], { env: env(rank) })));
    expect(ends.map(({ code }) => code)).toEqual([137, 3]);
  });
});
