import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Hosts, NAMESPACES } from '../../support/hosts.js';
import { mpiSettings } from '../../support/mpi.js';
import { range } from '../../support/model.js';
import {
  CLI,
  describeWith,
  file,
  folder,
  MPI_AS_ROOT,
  output,
  processesWith,
  program,
  ROOT,
  start,
} from '../../support/processes.js';
import { startSlurm, startSsh } from '../../support/services.js';

const TOOLS = {
  nftables: 'nft',
  'openssh-server': '/usr/sbin/sshd',
  'slurm-wlm': 'srun',
  munge: 'munge',
  'openmpi-bin': 'mpirun.openmpi',
  mpich: 'mpirun.mpich',
};
const needs = Object.fromEntries(Object.entries(TOOLS).map(([name, tool]) => [name, `command -v ${tool}`]));

describeWith({ ...NAMESPACES, ...needs }, 'several hosts', () => {
  let [hosts, ssh, slurm]: [Hosts?, string?, Record<string, string>?] = [];
  beforeAll(async () => {
    hosts = new Hosts(8, folder());
    [ssh, slurm] = await Promise.all([startSsh(hosts), startSlurm(hosts)]);
  });
  afterAll(() => hosts.remove());

  const census = () =>
    program(`const x = world.array('complex128', [1000]).fill(1), peak = await (await fft.fft(x)).norm();
      if (world.rank === 0) console.log(Math.round(peak), world.hosts.join(), ...process.argv.slice(2));`);
  const overSsh = (text, args, env = {}) =>
    start(hosts.on(0, [...CLI, args[0], '--hostfile', file('hosts', text), ...args.slice(1)]), {
      env: { PANARRAY_SSH: ssh, ...env },
    });
  /** One rank on each of the first hosts, the last first. */
  const byHand = (size, command, env = {}, variable = 'PANARRAY_RANK') =>
    range(size)
      .reverse()
      .map((i) =>
        start(hosts.on(i, command), {
          env: {
            [variable]: `${i}`,
            PANARRAY_SIZE: `${size}`,
            PANARRAY_COORDINATOR: 'node0:7400',
            PANARRAY_SECRET: 'sixteen or more letters',
            ...env,
          },
        }),
      )
      .reverse();
  const ends = (ranks) => Promise.all(ranks.map(({ ended }) => ended));
  const launchers = {
    srun: () => ['srun', '-w', 'node1,node2', '-n', '4', '--ntasks-per-node', '2'],
    'Open MPI': () => [
      'mpirun.openmpi',
      '--mca',
      'plm_rsh_agent',
      ssh,
      '--mca',
      'oob_tcp_if_include',
      'eth0',
      '-H',
      'node1:2,node2:2',
      '-n',
      '4',
      '--bind-to',
      'none',
    ],
    MPICH: () => ['mpirun.mpich', '-launcher', 'ssh', '-launcher-exec', ssh, '-hosts', 'node1:2,node2:2', '-n', '4'],
  };
  const under = (name, command) =>
    start(hosts.on(0, [...launchers[name](), ...command]), { env: { ...slurm, ...MPI_AS_ROOT } });

  test.each(Object.keys(launchers))('two jobs at once under %s, with no setting', async (name) => {
    const [app, gfft] = await ends([
      under(name, [process.execPath, census()]),
      under(name, [...CLI, 'gfft', '--size', '2^16', '--json']),
    ]);
    expect(app, app.stderr).toMatchObject({ code: 0, stdout: '1000 node1,node1,node2,node2\n' });
    expect(JSON.parse(gfft.stdout)).toMatchObject({ ranks: 4, passed: true });
  });

  test.each(Object.keys(launchers))('a killed rank, and a killed launcher, under %s', async (name) => {
    for (const victim of ['rank', 'launcher']) {
      const main = program(
        `await world.barrier(); console.log('rank', world.rank, 'is', process.pid); await sleep(60_000);`,
      );
      const job = under(name, [process.execPath, main]);
      await job.lines(/ is /, 4);
      const [[, pid]] = await job.lines(/rank 3 is (\d+)/);
      process.kill(victim === 'rank' ? Number(pid) : job.child.pid, 'SIGKILL');
      const ranks = () =>
        processesWith(main).filter((id) => readFileSync(`/proc/${id}/cmdline`, 'utf8').startsWith(process.execPath));
      await vi.waitFor(() => expect(ranks(), victim).toEqual([]), 2000);
      expect((await job.ended).code).not.toBe(0);
    }
  });

  // The hosts have one /tmp, where two of Slurm's PMIx servers would collide.
  test.each([
    ['openmpi', 'pmix', ['srun', '-w', 'node1', '-n', '2', '--export=ALL,PANARRAY_SHARED_MEMORY=0'], 'mpi'],
    ['mpich', 'pmi2', launchers.srun(), 'shared memory and mpi'],
  ])('G-FFT on the transport mpi of %s, under srun with %s', async (mpi, pmi, srun, transport) => {
    const tcp = {
      OMPI_MCA_pml: 'ob1',
      OMPI_MCA_btl_tcp_if_include: 'eth0',
      UCX_TLS: 'tcp,self',
      UCX_NET_DEVICES: 'eth0',
    };
    const command = [...srun, `--mpi=${pmi}`, ...CLI, 'gfft', '--size', '2^20', '--json'];
    const { stdout, stderr } = await start(hosts.on(0, command), { env: { ...slurm, ...mpiSettings(mpi), ...tcp } })
      .ended;
    expect(stdout, stderr).toMatch(/^\{/);
    expect(JSON.parse(stdout)).toMatchObject({ transport, encryption: 'off', passed: true });
  });

  test('the sbatch script', async () => {
    const cwd = folder();
    mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
    symlinkSync(CLI[1], join(cwd, 'node_modules/.bin/panarray'));
    await output(hosts.on(0, ['sbatch', '-o', 'job.log', join(ROOT, 'examples/cluster/gfft.sbatch')]), {
      env: slurm,
      cwd,
    });
    await vi.waitFor(() => expect(readFileSync(join(cwd, 'job.log'), 'utf8')).toMatch(/8 ranks.*PASSED/s), 30_000);
  });

  test('a host file over ssh, with arguments that stay text', async () => {
    const words = ['$(false)', "it's; `x`", '*'];
    const result = await overSsh('node1 slots=2\nnode2:1\n', ['run', census(), ...words]).ended;
    expect(result).toMatchObject({ code: 0, stdout: `1000 node1,node1,node2 ${words.join(' ')}\n` });
  });

  test('launch() takes a host file', async () => {
    const module = file('module.js', 'export const hosts = (world) => world.hosts.join();');
    const options = JSON.stringify({ module, hostfile: file('hosts', 'node3\nnode4') });
    const app = file(
      'app.js',
      `import { launch } from 'panarray'; const c = await launch(${options}); console.log(await c.call('hosts')); await c.close();`,
    );
    expect(await output(hosts.on(0, [process.execPath, app]), { env: { PANARRAY_SSH: ssh } })).toBe('node3,node4\n');
  });

  test('over ssh, a host that is not there and a killed launcher leave nothing behind', async () => {
    const main = program(`console.log('ready'); spin(60)`);
    const { code, stderr } = await overSsh('node1\nnode2 port=1', ['run', main]).ended;
    expect([code > 0, stderr]).toEqual([true, expect.stringMatching(/rank 1 on node2 could not be started over ssh/)]);
    const job = overSsh('node1\nnode2', ['run', main]);
    await job.lines(/ready/, 2);
    job.child.kill('SIGKILL');
    await vi.waitFor(() => expect(processesWith(main)).toEqual([]), 2000);
  });

  test.each([
    ['by hand', {}],
    ["by a Kubernetes Indexed Job's environment", {}, 'JOB_COMPLETION_INDEX'],
    ['over IPv6', { PANARRAY_COORDINATOR: '[fd77::1]:7400' }],
    ['on one interface', { PANARRAY_INTERFACE: 'eth0' }],
  ])('ranks started %s', async (_, env, variable?) => {
    const results = await ends(byHand(3, [process.execPath, census()], env, variable));
    expect(results).toMatchObject([{ code: 0, stdout: '1000 node0,node1,node2\n' }, { code: 0 }, { code: 0 }]);
  });

  test('a listener beyond loopback needs a secret', async () => {
    const [result] = await ends(byHand(2, [process.execPath, census()], { PANARRAY_SECRET: '' }));
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/needs a secret/) });
  });

  /** Runs `work` while some hosts drop the packets that a rule matches. */
  async function dropping(where, rule, work) {
    const table = `table inet test { chain input { type filter hook input priority 0; iifname eth0 ${rule} drop; }; }`;
    for (const i of where) hosts.shell(i, `nft '${table}'`);
    await work().finally(() => where.forEach((i) => hosts.shell(i, 'nft delete table inet test')));
  }

  test('behind a firewall, doctor names the trouble, and a port range cures it', () =>
    dropping([1, 2], 'tcp flags == syn tcp dport != 20000-20009', async () => {
      const [blocked] = await ends(byHand(3, [...CLI, 'doctor'], { PANARRAY_HEARTBEAT_TIMEOUT: '2' }));
      expect(blocked).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/rank [12] on node[12] cannot be reached.*PANARRAY_PORTS/s),
      });
      const [open] = await ends(byHand(3, [...CLI, 'doctor', '--json'], { PANARRAY_PORTS: '20000-20009' }));
      const { ranks, links } = JSON.parse(open.stdout);
      expect(ranks[2]).toMatchObject({
        host: 'node2',
        address: expect.stringMatching(/:20000$/),
        node: process.version,
        backend: 'native',
      });
      expect(links.map((link) => link.latencySeconds > 0 && link.bytesPerSecond > 0)).toEqual([true, true, true]);
    }));

  // In the second program, the rank that is cut has a link to rank 0 alone.
  test.each(['for (;;) await world.alltoall([0, 1, 2])', 'await sleep(20_000)'])(
    'a silent cut is named by every rank within the heartbeat timeout: %s',
    async (work) => {
      const main = program(`console.log('ready'); ${work}`);
      const ranks = byHand(3, [process.execPath, main], { PANARRAY_HEARTBEAT_TIMEOUT: '2' });
      await Promise.all(ranks.map(({ lines }) => lines(/ready/)));
      await sleep(300);
      hosts.shell(2, `nft 'table inet cut { chain output { type filter hook output priority 0; drop; }; }'`);
      await dropping([2], '', async () => {
        const [cut, results] = [Date.now(), await ends(ranks)];
        expect(results).toMatchObject(Array(3).fill({ code: 1, stderr: expect.stringMatching(/rank 2 on node2 has/) }));
        expect(Math.max(...results.map(({ at }) => at)) - cut).toBeLessThan(2000 + 1500);
      }).finally(() => hosts.shell(2, 'nft delete table inet cut'));
    },
  );

  test('a killed rank is named on every other host', async () => {
    const ranks = byHand(3, [
      process.execPath,
      program(`await world.barrier(); console.log('ready'); await world.recv(1)`),
    ]);
    await Promise.all(ranks.map(({ lines }) => lines(/ready/)));
    ranks[1].child.kill('SIGKILL');
    const [first, killed, last] = await ends(ranks);
    expect([first, last]).toMatchObject(Array(2).fill({ code: 1, stderr: expect.stringMatching(/rank 1 on node1/) }));
    expect(Math.max(first.at, last.at) - killed.at).toBeLessThan(2000);
  });

  test("a slow link is no fault, and bounds the sender's memory", async () => {
    hosts.shell(1, 'tc qdisc add dev eth0 root tbf rate 400mbit burst 256kb latency 20ms');
    const main =
      program(`const a = world.array('float64', [2 ** 13, 2 ** 13]).fill(1), b = world.array('float64', a.shape).fill(0);
      const before = process.resourceUsage().maxRSS; await panarray.transpose(b, a);
      console.log(await b.sum(), (process.resourceUsage().maxRSS - before) / 1024 < 48)`);
    const results = await ends(byHand(2, [process.execPath, main], { PANARRAY_HEARTBEAT_TIMEOUT: '1' }));
    hosts.shell(1, 'tc qdisc delete dev eth0 root');
    expect(results).toMatchObject(Array(2).fill({ code: 0, stdout: `${2 ** 26} true\n` }));
  });

  test('64 ranks on 8 hosts pass G-FFT, a pencil FFT and a gmove', { timeout: 240_000 }, async () => {
    const main = program(
      `const { passed } = await gfft(world, { size: 2 ** 18 });
       const x = world.grid([8, 8]).template([16, 24, 20], ['block', 'block', '*']).array('complex128');
       x.fill((i, j, k) => [Math.cos, Math.sin].map((f) => f(2 * Math.PI * (3 * i / 16 + 5 * j / 24 + 7 * k / 20))));
       const y = await fft.fftn(x, { decomposition: 'pencil' });
       const a = world.array('int32', [5000]).fill((i) => i), b = world.template([5000], ['cyclic']).array('int32');
       await panarray.gmove(b, a);
       const moved = await world.allreduce(Number(b.localIndices(0).every((i, at) => b.local.data[at] === i)), 'sum'), norm = await y.norm();
       if (world.rank === 0) console.log(passed, (await y.slice(3, 5, 7).get())[0].toFixed(6), norm.toFixed(6), moved, new Set(world.hosts).size);`,
      `import { gfft } from 'panarray/hpcc';`,
    );
    const result = await overSsh(hosts.names.map((name) => `${name}:8\n`).join(''), ['run', main]).ended;
    expect(result).toMatchObject({ code: 0, stdout: 'true 7680.000000 7680.000000 64 8\n' });
  });
});
