// Services on several hosts: a solver that is killed again and again, clients on another host, and the manifests.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { forAll } from '../../support/draw.js';
import { Hosts, NAMESPACES } from '../../support/hosts.js';
import {
  CLI,
  describeWith,
  file,
  folder,
  MPI_AS_ROOT,
  output,
  program,
  ROOT,
  run,
  start,
} from '../../support/processes.js';
import { SECRET, serving } from '../../support/served.js';

const KILLS = 20;

/** It says what each start has, and waits at its last step for a file that lets it end. */
const solver = () =>
  program(
    `const [state, last] = process.argv.slice(2);
    const saved = await panarray.restore(world, state).catch((error) => { if (error.code !== 'ENOENT') throw error; });
    const u = saved?.arrays.u ?? world.array('float64', [61, 47]).fill((i, j) => Math.sin(i * j));
    const v = world.array('float64', [61, 47]), pids = await world.allgather(process.pid);
    if (world.rank === 0) console.log('start', process.env.PANARRAY_RESTART, saved?.values ?? 0, String(pids), String(world.hosts));
    for (let step = saved?.values ?? 0; step < 400; ) {
      await panarray.forall('(i, j) => v = 0.9 * u + 0.05 * (u[i - 1, j] + u[i, j + 1]) + 0.01', { u, v }, { outside: 'periodic' });
      await panarray.gmove(u, v);
      if (++step % 2 === 0) await panarray.checkpoint(state, { arrays: { u }, values: step });
      while (step === 399 && !existsSync(last)) await sleep(20);
    }
    if (world.rank === 0) console.log('result', createHash('sha256').update(await u.get()).digest('hex'));`,
    "import { existsSync } from 'node:fs'; import { createHash } from 'node:crypto';",
  );

describeWith(
  { ...NAMESPACES, 'openmpi-bin': 'command -v mpirun.openmpi', nftables: 'command -v nft' },
  'on several hosts',
  () => {
    let [hosts, ssh]: [Hosts?, string?] = [];
    beforeAll(() => {
      hosts = new Hosts(4, folder());
      // As ssh does, it starts with an empty environment, and fails for a host that is cut off.
      ssh = hosts.remoteShell((i) => [
        'env',
        '-i',
        `PATH=${process.env.PATH}`,
        'HOME=/tmp',
        ...hosts.on(i, ['sh', '-c', 'ip -o link show eth0 up | grep -q . && eval "$0"']),
      ]);
    });
    afterAll(() => hosts.remove());

    test.each([
      ['a host file', () => ({ before: hosts.on(1, []), args: ['--hostfile', file('hosts', 'node1\nnode2:2\n')] })],
      ['mpirun', () => ({ before: hosts.on(1, ['mpirun.openmpi', '--oversubscribe', '-n', '3']), args: [] })],
    ])(
      'under %s, a client on another host is served in private, whether it reaches all ranks or one',
      async (_, launcher) => {
        const { before, args } = launcher();
        const env = { PANARRAY_SSH: ssh, OWN_SETTING: 'passed on', ...MPI_AS_ROOT };
        const server = await serving(
          [...args, ...(before?.includes('mpirun') ? [] : ['--env', 'OWN_SETTING']), '--listen', '0.0.0.0:7400'],
          { before, env },
        );
        const application = file(
          'app.js',
          `import { connect } from 'panarray';
      const cluster = await connect('node1:7400'), a = await cluster.call('ramp', 2000);
      await a.put((await a.get()).map((x) => 2 * x));
      const lines = [...cluster.session.backend.dataLines.values()].filter(Boolean).length;
      console.log(await cluster.call('total', a), String(await cluster.call('variable', 'OWN_SETTING')), lines);`,
        );
        const call = (more = {}) =>
          run(hosts.on(0, [CLI[0], application]), { env: { PANARRAY_SECRET: SECRET, ...more } });
        const answer = `${601_999 * 602_000} passed on,passed on,passed on`;
        expect(await call()).toMatchObject({ stdout: `${answer} 3\n` });
        expect((await call({ PANARRAY_TLS: 'off' })).stderr).toMatch(/the client has PANARRAY_TLS=off/);
        hosts.shell(
          0,
          `nft 'add table inet f; add chain inet f out { type filter hook output priority 0; }; add rule inet f out tcp dport != 7400 reject'`,
        );
        expect(await call()).toMatchObject({ stdout: `${answer} 1\n` });
        hosts.shell(0, 'nft delete table inet f');
        server.child.kill('SIGTERM');
        await server.ended;
      },
    );

    test(`a checkpointed solver survives ${KILLS} kills and a lost host, with the result of an undisturbed run`, () =>
      forAll(1, async (draw) => {
        const [main, home] = [solver(), folder()];
        const [, expected] = /result (\w+)/.exec(await output([...CLI, 'run', '-n', '2', main, `${home}/calm`, main]));
        const env = {
          PANARRAY_SSH: ssh,
          PANARRAY_HEARTBEAT_TIMEOUT: '3',
          PANARRAY_RESTART_DELAY: '0.1',
          PANARRAY_GRACE: '0.2',
        };
        const command = [
          'run',
          '--hostfile',
          file('hosts', 'node1\nnode2\nnode3\n'),
          '--max-restarts',
          '30',
          main,
          `${home}/state`,
          `${home}/last`,
        ];
        const job = start(hosts.on(0, [...CLI, ...command]), { env });
        const startNumber = async (n) => (await job.lines(/start (\d+) (\d+) (\S+) (\S+)/, n + 1))[n];
        for (let kill = 0; kill < KILLS; kill++) {
          const [, , , pids] = await startNumber(kill);
          await sleep(draw.integer(0, 400));
          process.kill(Number(draw.oneOf(pids.split(','))), 'SIGKILL');
        }
        await startNumber(KILLS);
        hosts.shell(1, 'ip link set eth0 down');
        const [, count, step, , left] = await startNumber(KILLS + 1);
        file('last', '', home);
        const { code, stdout, stderr } = await job.ended;
        expect([code, count, left, Number(step) > 0]).toEqual([0, `${KILLS + 1}`, 'node2,node3', true]);
        expect([/result (\w+)/.exec(stdout)[1], stderr]).toEqual([
          expected,
          expect.stringContaining('on 2 ranks, without node1'),
        ]);
      }));
  },
);

const KUBERNETES = join(ROOT, 'build/kubernetes/bin');

describeWith(
  { ...NAMESPACES, "conda-forge's kubernetes and etcd in build/kubernetes": `test -x ${KUBERNETES}/kube-apiserver` },
  'Kubernetes',
  () => {
    test('a real API server accepts the manifests, and refuses a damaged one', async ({ onTestFinished }) => {
      const [home, hosts] = [folder(), new Hosts(1, folder())];
      onTestFinished(() => hosts.remove());
      const tool = (name, ...args) => hosts.on(0, [join(KUBERNETES, name), ...args]);
      const key = join(home, 'key.pem');
      await output(['openssl', 'genrsa', '-out', key]);
      start(tool('etcd', '--data-dir', join(home, 'etcd'), '--unsafe-no-fsync'));
      const settings = {
        'etcd-servers': 'http://127.0.0.1:2379',
        'cert-dir': home,
        'advertise-address': hosts.address(0),
        'token-auth-file': file('tokens.csv', 'token,tester,1,system:masters\n', home),
        'service-account-key-file': key,
        'service-account-signing-key-file': key,
        'service-account-issuer': 'https://localhost',
        'service-cluster-ip-range': '10.96.0.0/24',
      };
      start(tool('kube-apiserver', ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`)));
      const kubectl = (...args) =>
        tool(
          'kubectl',
          '-s',
          'https://127.0.0.1:6443',
          '--token=token',
          '--insecure-skip-tls-verify',
          `--cache-dir=${home}`,
          ...args,
        );
      await vi.waitFor(() => output(kubectl('get', 'namespace', 'default')), { timeout: 90_000, interval: 500 });
      for (const name of ['job.yaml', 'serve.yaml']) {
        const path = join(ROOT, 'examples/cluster', name);
        expect(await run(kubectl('create', '--validate=strict', '--warnings-as-errors', '-f', path))).toMatchObject({
          code: 0,
          stderr: '',
        });
        const damaged = file(name, readFileSync(path, 'utf8').replace('imagePullPolicy', 'imagePullPolice'));
        expect((await run(kubectl('create', '--dry-run=server', '-f', damaged))).stderr).toMatch(/imagePullPolice/);
      }
    });
  },
);
