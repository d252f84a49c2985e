import { chmodSync, readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { findPlacement } from '../../../src/launch/placement.js';
import { CLI, file, output, panarray, processesWith, program, start } from '../../support/processes.js';
import { onRanks } from '../../support/ranks.js';

test('a TypeScript program gets its arguments, and its lines get prefixes', async () => {
  const main = file(
    'main.ts',
    `import { init, type Team } from 'panarray';
     enum Sum { Name = 'sum' }
     const world: Team = await init();
     console.log(await world.allreduce(world.rank, Sum.Name), world.threads, JSON.stringify(process.argv.slice(2)));
     await world.close();`,
  );
  const text = await output([...CLI, 'run', '-n', '3', '-t', '2', '--prefix', main, '-n', 'a b']);
  expect(text.trim().split('\n').sort()).toEqual([0, 1, 2].map((rank) => `[${rank}] 3 2 ["-n","a b"]`));
});

test('plain node is rank 0 of 1', async () => {
  expect(await output([process.execPath, program('console.log(world.rank, world.size)')])).toBe('0 1\n');
});

test('Ctrl-C reaches every rank', async () => {
  const main =
    program(`process.on('SIGINT', () => { console.log('interrupted'); setTimeout(() => process.exit(130), 200); });
    console.log('ready'); await sleep(60_000);`);
  const job = start([...CLI, 'run', '-n', '2', main]);
  await job.lines(/ready/, 2);
  job.child.kill('SIGINT');
  expect(await job.ended).toMatchObject({ code: 130, stdout: 'ready\nready\ninterrupted\ninterrupted\n' });
  expect(processesWith(main)).toEqual([]);
});

const exchanging = `const a = world.array('float64', [2000, 2000]), b = world.array('float64', [2000, 2000]);
  await world.barrier(); for (;;) await panarray.transpose(b, a);`;
const atFault = (act) => `if (world.rank === 1) setTimeout(() => { console.log('at', Date.now()); ${act} }, 300);`;

test.each([
  [
    'throws',
    `if (world.rank === 1) { console.log('at', Date.now()); throw new Error('the cause'); } await world.barrier()`,
    1,
    /threw.*the cause/s,
  ],
  ['exits', `${atFault('process.exit(7)')} await world.recv(1)`, 7, /exited with code 7/],
  ['exits with 0', `${atFault('process.exit(0)')} await world.recv(1)`, 1, /exited/],
  ['is killed in mid-exchange', `${atFault('process.kill(process.pid, 9)')} ${exchanging}`, 137, /killed by SIGKILL/],
  [
    'is killed while the others compute',
    `${atFault('process.kill(process.pid, 9)')} world.rank === 1 ? await sleep(9000) : spin(60)`,
    137,
    /killed/,
  ],
])('a rank that %s ends the job within 2 s', async (_, body, status, cause) => {
  const main = program(body);
  const { code, stdout, stderr, at } = await panarray(['run', '-n', '3', main]);
  expect(stderr).toMatch(/rank 1 on \S+/);
  expect(stderr).toMatch(cause);
  expect([code, processesWith(main)]).toEqual([status, []]);
  expect(at - Number(stdout.split(' ')[1])).toBeLessThan(2000);
});

test.each([0, 3])('a rank that exits with %d before it joins ends the job', async (status) => {
  const main = program(
    'await world.barrier()',
    `if (process.env.PANARRAY_RANK === '1') { console.log(Date.now()); process.exit(${status}); }`,
  );
  const { code, stdout, stderr, at } = await panarray(['run', '-n', '2', main]);
  expect([code, stderr]).toEqual([status || 1, expect.stringMatching(/rank 1 on \S+ exited/)]);
  expect(at - Number(stdout)).toBeLessThan(2000);
});

test('pending calls reject with a typed error', async () => {
  const main = program(`${atFault('process.kill(process.pid, 9)')}
    await world.recv(1).catch((error) => console.log(error instanceof panarray.RankFailedError, error.rank, error.host === world.hosts[1]));`);
  expect((await panarray(['run', '-n', '2', main])).stdout).toMatch(/\ntrue 1 true\n$/);
});

test('a frozen rank is noticed by its silence', async () => {
  const main = program(`${atFault('process.kill(process.pid, "SIGSTOP")')} await world.recv(1)`);
  const { code, stderr } = await panarray(['run', '-n', '3', main], { env: { PANARRAY_HEARTBEAT_TIMEOUT: '1' } });
  expect([code, stderr, processesWith(main)]).toEqual([1, expect.stringMatching(/rank 1 on \S+ has been silent/), []]);
});

test('a rank that computes for many heartbeat timeouts is no fault, and a warning names it', async () => {
  const env = { PANARRAY_HEARTBEAT_TIMEOUT: '1', PANARRAY_WARN_AFTER: '1' };
  const { code, stderr } = await panarray(
    ['run', '-n', '3', program('if (world.rank === 2) spin(4); await world.allreduce(1, "sum")')],
    { env },
  );
  expect([code, stderr]).toEqual([0, expect.stringMatching(/has waited 1 s in allreduce.*not yet arrived: rank 2\b/)]);
});

test('no rank outlives a killed launcher by 2 s', async () => {
  const main = program(`console.log('ready'); world.rank ? spin(60) : await world.barrier()`);
  const job = start([...CLI, 'run', '-n', '2', main]);
  await job.lines(/ready/, 2);
  job.child.kill('SIGKILL');
  await vi.waitFor(() => expect(processesWith(main)).toEqual([]), 2000);
});

test('idle ranks use no CPU and under 100 MiB, listen on loopback, and have no secret in their command line', async () => {
  const secret = 'a-secret-of-some-length';
  const main = program(`await world.barrier(); await sleep(1500);
    const before = process.cpuUsage(); await sleep(2000); const { user, system } = process.cpuUsage(before);
    console.log('rank', process.pid, user + system, process.memoryUsage().rss, world.runtime.topology.directory[world.rank].addresses.join()); await sleep(500);`);
  const job = start([...CLI, 'run', '-n', '2', main], { env: { PANARRAY_SECRET: secret } });
  for (const [, pid, microseconds, bytes, addresses] of await job.lines(/rank (\d+) (\d+) (\d+) (\S+)\n/, 2)) {
    expect(Number(microseconds)).toBeLessThan(40_000);
    expect(Number(bytes)).toBeLessThan(100 * 2 ** 20);
    expect(addresses).toBe('127.0.0.1');
    expect(readFileSync(`/proc/${pid}/cmdline`, 'utf8')).not.toContain(secret);
  }
  expect((await job.ended).code).toBe(0);
});

test('ranks share the cores by default', async () => {
  const threads = async (command) =>
    Number((await output([...command, program('if (!world.rank) console.log(world.threads)')])).trim());
  const alone = await threads([...CLI, 'run', '-n', '1']);
  expect(await threads([...CLI, 'run', '-n', '2'])).toBe(Math.max(1, alone >> 1));
  const step = {
    SLURM_STEP_ID: '0',
    SLURM_PROCID: '5',
    SLURM_STEP_NUM_TASKS: '10',
    SLURM_STEP_TASKS_PER_NODE: '4(x2),2',
  };
  expect(findPlacement({ ...step, SLURM_NODEID: '2', SLURM_CPUS_ON_NODE: '16' })).toMatchObject({
    rank: 5,
    size: 10,
    cores: 8,
  });
  expect(await onRanks({ ranks: 1, threads: 3 }, (world) => world.threads)).toEqual([3]);
});

test.each([
  [['gfft', '--size', '7'], /2\^a·3\^b·5\^c/],
  [['gfft', '-n', '2', '--size', '2^99'], /size/],
  [['gfft', '--size', 'large'], /large/],
  [['gfft', '-n', '2', '--size', '2^40'], /needs .* available/],
  [['gfft', '-n', '0'], /ranks/],
  [['run', '-n', '2', 'absent.ts'], /absent\.ts/],
  [['run', '--hostfile', 'absent.txt', 'bin/panarray.js'], /absent\.txt/],
])('%j is refused in one line', async (args, pattern) => {
  const { code, stderr } = await panarray(args);
  expect([code > 0, stderr.trimEnd().split('\n')]).toEqual([true, [expect.stringMatching(pattern)]]);
});

test('a command whose reader has gone ends without a trace', async () => {
  const { stderr } = await start(['sh', '-c', `${CLI.join(' ')} doctor | true`]).ended;
  expect(stderr).toBe('');
});

test("a get waits for a slow rank's fill and says so, and goes ahead where no fill can come first", async () => {
  const body = `const a = world.array('float64', [3]);
    await world.barrier();
    if (world.rank === 1) await sleep(2600);
    const seen = [...(await a.fill(1).get())];
    await world.barrier();
    // Rank 0 fills alone, while the others wait for each other and for it.
    if (world.rank === 0) seen.push(...(await a.fill(2).get())), await world.send(0, 2);
    if (world.rank === 2) await world.send(await world.recv(0), 1);
    if (world.rank === 1) await world.recv(2);
    if (world.rank === 0) console.log(seen.join());`;
  const { stdout, stderr } = await panarray(['run', '-n', '3', program(body)]);
  expect(stdout).toBe('1,1,1,2,1,1\n');
  expect(stderr).toMatch(/rank 0 has waited 2 s for rank 1 to fill/);
});

test('ssh carries only our settings, and the variables that are named', async () => {
  const ssh = file('ssh', '#!/bin/sh\nfor last; do :; done\nexec env -i PATH="$PATH" sh -c "$last"\n');
  chmodSync(ssh, 0o755);
  const names = ['CLOUD_TOKEN', 'NAMED', 'GIVEN', 'PANARRAY_WARN_AFTER', 'NODE_OPTIONS'];
  const body = `console.log(JSON.stringify(${JSON.stringify(names)}.map((name) => process.env[name])))`;
  const env = {
    PANARRAY_SSH: ssh,
    CLOUD_TOKEN: 'secret',
    NAMED: 'a',
    PANARRAY_WARN_AFTER: '9',
    NODE_OPTIONS: '--no-warnings',
  };
  const flags = ['--hostfile', file('hosts', 'someone@localhost:1\n'), '--env', 'NAMED', '--env', 'GIVEN=b'];
  const { stdout, stderr } = await panarray(['run', ...flags, program(body)], { env });
  expect(JSON.parse(stdout || '0'), stderr).toEqual([null, 'a', 'b', '9', '--no-warnings']);
});
