// Jobs that have exchanged enough messages for their calling threads to carry them.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Hosts, NAMESPACES } from '../../support/hosts.js';
import { CLI, describeWith, file, folder, panarray, program, start } from '../../support/processes.js';
import { SOCKETS } from '../../support/ranks.js';

const WARM = 'for (let i = 0; i < 30; i++) await world.barrier(); await sleep(300); await world.barrier();';
/** Prints whether this rank has received on a direct connection. */
const USED = 'console.log(world.runtime.endpoint.connections.counts[1] > 0);';
const onSockets = (body) => panarray(['run', '-n', '2', program(`${WARM} ${body}`)], { env: SOCKETS });

test('a deadlock is still found', async () => {
  const { code, stdout, stderr } = await onSockets(`${USED} await world.recv(1 - world.rank);`);
  expect([code, stdout, stderr]).toEqual([
    1,
    'true\ntrue\n',
    expect.stringMatching(/Deadlock.*rank 0 in recv\(from rank 1/),
  ]);
});

test('all that a rank sent before it left arrives, and then a wait for more fails', async () => {
  const { stdout, stderr } = await onSockets(`
    for (let i = 0; world.rank === 1 && i < 500; i++) await world.send(i, 0);
    for (let i = 0; world.rank === 0; i++) if ((await world.recv(1)) === 499) console.log(i);`);
  expect([stdout.trim(), stderr]).toEqual(['499', expect.stringContaining('rank 1 has left spmd')]);
});

describeWith({ ...NAMESPACES, nginx: 'command -v nginx', nftables: 'command -v nft' }, 'behind nginx', () => {
  let hosts: Hosts;
  beforeAll(() => void (hosts = new Hosts(2, folder())));
  afterAll(() => hosts.remove());

  test('a job runs with a proxy before each rank, which closes quiet connections', async () => {
    const logs = [0, 1].map((i) => {
      const where = folder();
      const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
        (name) => `${name}_temp_path ${where};`,
      );
      const settings = `daemon off; master_process off; pid ${where}/pid; events {}
        http { access_log ${where}/log; ${temporary.join(' ')} server { listen 8080; location / {
          proxy_pass http://127.0.0.1:7400; proxy_http_version 1.1; proxy_read_timeout 1s;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; } } }`;
      hosts.shell(
        i,
        `nft 'add table ip nat; add chain ip nat in { type nat hook prerouting priority -100; }; add rule ip nat in tcp dport 7400 redirect to 8080'`,
      );
      start(hosts.on(i, ['nginx', '-e', 'stderr', '-c', file('nginx.conf', settings, where)]));
      return `${where}/log`;
    });
    const path = program(`${WARM}
      spin(2.5);
      const x = world.array('complex128', [512, 512]).fill((i, j) => Math.cos(i + 3 * j));
      const back = await fft.ifftn(await fft.fftn(x));
      await back.axpy(-1, x);
      console.log((await back.norm()) < 1e-10, await world.allreduce(world.rank + 1, 'sum'));`);
    const env = {
      PANARRAY_SIZE: '2',
      PANARRAY_COORDINATOR: 'node0:7400',
      PANARRAY_PORTS: '7400',
      PANARRAY_TLS: 'off',
      PANARRAY_SECRET: 'sixteen or more letters',
      PANARRAY_HEARTBEAT_TIMEOUT: '2',
    };
    const ends = await Promise.all(
      [0, 1].map((i) => start(hosts.on(i, [CLI[0], path]), { env: { ...env, PANARRAY_RANK: `${i}` } }).ended),
    );
    expect(ends.map(({ stdout, stderr }) => stdout + stderr)).toEqual(['true 3\n', 'true 3\n']);
    await expect
      .poll(() => logs.map((log) => readFileSync(log, 'utf8')).join())
      .toMatch(/GET \/ .* 101[^]*GET \/connection .* 101|GET \/connection .* 101[^]*GET \/ .* 101/);
  });
});
