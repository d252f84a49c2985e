// The promises of the shared transport that concern the system.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { CLI, describeWith, output, program, run, start } from '../../support/processes.js';

const sharedMebibytes = () => /^Shmem: +(\d+)/m.exec(readFileSync('/proc/meminfo', 'utf8'))[1] / 1024;
const CENSUS = `const x = world.array('complex128', [3000]).fill(1);
  const peak = await (await fft.fft(x)).norm();
  if (world.rank === 0) console.log(world.transport, Math.round(peak));`;

test('no descriptor leads to an arena, and kill -9 leaves nothing behind', async () => {
  const [before, files] = [sharedMebibytes(), readdirSync('/dev/shm')];
  const job = start([
    ...CLI,
    'run',
    '-n',
    '2',
    program(
      `const a = world.array('float64', [2 ** 25]).fill(1); await a.sum(); console.log('pid', process.pid); await sleep(60_000); a.free();`,
    ),
  ]);
  const pids = (await job.lines(/pid (\d+)\n/, 2)).map(([, pid]) => Number(pid));
  expect(sharedMebibytes() - before).toBeGreaterThan(250);
  const open = pids.flatMap((pid) => readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  expect(open.filter((link) => link.includes('memfd'))).toEqual([]);
  for (const pid of [job.child.pid, ...pids]) process.kill(pid, 'SIGKILL');
  await vi.waitFor(() => expect(sharedMebibytes() - before).toBeLessThan(8), 3000);
  expect(readdirSync('/dev/shm')).toEqual(files);
});

test('a rank that dies in mid-transform gives the others the usual error', async () => {
  const main =
    program(`const x = world.array('complex128', [2 ** 22]), plan = await fft.planFft(x), y = plan.allocateOutput();
    await plan.forward(y, x); console.log('rank', world.rank, process.pid);
    try { for (;;) await plan.forward(y, x); } catch (error) { console.log(error.name, error.rank); }`);
  const job = start([...CLI, 'run', '-n', '3', main]);
  await job.lines(/rank/, 3);
  process.kill(Number((await job.lines(/rank 1 (\d+)\n/))[0][1]), 'SIGKILL');
  expect((await job.ended).stdout.match(/RankFailedError 1/g)).toHaveLength(2);
});

test('10,000 live arrays work with 1,024 descriptors, and so do more than can be shared', async () => {
  const main = program(`const arrays = Array.from({ length: 13_000 }, (_, i) => world.array('int32', [4]).fill(i));
    for (const i of [9_999, 12_999]) await panarray.gmove(arrays[i], arrays[i - 1].flip(0));
    await world.barrier();
    let total = 0;
    for (let round = 0; round < 2; round++) for (const data of await Promise.all(arrays.map((a) => a.get()))) total += data[0] + data[3];
    await world.barrier();
    console.log(total);`);
  const total = 4 * ((13_000 * 12_999) / 2 - 2);
  expect(await output(['sh', '-c', 'ulimit -n 1024; exec "$@"', 'sh', ...CLI, 'run', '-n', '2', main])).toBe(
    `${total}\n${total}\n`,
  );
});

test('ranks that wait use no processor time', async () => {
  const main = program(`await world.barrier(); await sleep(1000);
    const before = process.cpuUsage();
    if (world.rank === 0) await sleep(1500);
    await world.barrier();
    const { user, system } = process.cpuUsage(before);
    if (world.rank === 1) console.log(user + system);`);
  expect(Number(await output([...CLI, 'run', '-n', '2', main]))).toBeLessThan(40_000);
});

test.each([
  [`process.env.PANARRAY_BACKEND = 'wasm'`, 2, 'WebSockets'],
  [`process.env.PANARRAY_SHARED_MEMORY = '0'`, 3, 'shared memory and WebSockets'],
])('where rank 1 has %s, it uses sockets', async (setting, ranks, transport) => {
  const main = program(CENSUS, `if (process.env.PANARRAY_RANK === '1') ${setting};`);
  expect(await output([...CLI, 'run', '-n', `${ranks}`, main])).toBe(`${transport} 3000\n`);
});

test('doctor and the reports name the transport', async () => {
  for (const [value, name] of [
    ['1', 'shared memory'],
    ['0', 'WebSockets'],
  ])
    for (const command of [['doctor'], ['gfft', '--size', '2^10']])
      expect(await output([...CLI, ...command, '-n', '2'], { env: { PANARRAY_SHARED_MEMORY: value } })).toContain(
        `over ${name}`,
      );
});

describeWith({ 'process namespaces': 'unshare -pf --mount-proc true' }, 'in separate containers of one network', () => {
  test('ranks use sockets', async () => {
    const main = program(CENSUS);
    const env = {
      PANARRAY_SIZE: '2',
      PANARRAY_JOB: main,
      PANARRAY_LOCAL_SIZE: '2',
      PANARRAY_RENDEZVOUS: `${main}.meet`,
    };
    const command = ['unshare', '-pf', '--mount-proc', '--kill-child', process.execPath, main];
    const [first] = await Promise.all(['0', '1'].map((rank) => run(command, { env: { ...env, PANARRAY_RANK: rank } })));
    expect(first).toMatchObject({ code: 0, stdout: 'WebSockets 3000\n' });
  });
});
