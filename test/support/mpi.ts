// Ranks under mpirun, with the transport mpi. Calls reach them on a Unix socket, which hosts in network namespaces can open too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { deserialize, serialize } from 'node:v8';

export const MPIS = ['openmpi', 'mpich'];

export const mpiSettings = (mpi: string) => ({
  PANARRAY_TRANSPORT: 'mpi',
  PANARRAY_MPICC: `mpicc.${mpi}`,
  OMPI_ALLOW_RUN_AS_ROOT: '1',
  OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1',
  UCX_LOG_LEVEL: 'error',
});

/** With a remote shell, each half of the ranks has a host of its own. */
export function mpirun(mpi: string, ranks: number, shell?: string): string[] {
  const hosts = `node0:${Math.ceil(ranks / 2)},node1:${Math.floor(ranks / 2)}`;
  if (mpi === 'mpich') {
    // UCX would find that the hosts have one kernel, and share memory between them.
    const remote = ['-launcher', 'ssh', '-launcher-exec', shell, '-hosts', hosts];
    const tcp = ['-genv', 'UCX_TLS', 'tcp,self', '-genv', 'UCX_NET_DEVICES', 'eth0'];
    return ['mpirun.mpich', ...(shell ? [...remote, ...tcp] : []), '-n', `${ranks}`];
  }
  const parameters = shell
    ? { plm_rsh_agent: shell, oob_tcp_if_include: 'eth0', btl_tcp_if_include: 'eth0', btl: 'tcp,vader,self' }
    : { oob_tcp_if_include: 'lo', btl: 'vader,self' };
  return [
    'mpirun.openmpi',
    ...Object.entries({ pml: 'ob1', ...parameters }).flatMap((pair) => ['--mca', ...pair]),
    ...(shell ? ['-H', hosts] : []),
    ...['--oversubscribe', '--bind-to', 'none', '-n', `${ranks}`],
  ];
}

/** The part of a cluster that runs calls. The ranks end with this process. */
export async function launchUnder([command, ...words]: string[], module: URL, env: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), 'mpi-'));
  const path = join(folder, 'calls');
  const server = createServer().listen(path);
  const program = fileURLToPath(new URL('./mpi-rank.js', import.meta.url));
  const child = spawn(
    command,
    [
      ...words,
      process.execPath,
      ...(module.href.endsWith('.ts') ? ['--import', 'tsx'] : []),
      program,
      module.href,
      path,
    ],
    {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    },
  );
  let errors = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (errors += text));
  const ended = once(child, 'close');
  const failed = ended.then(() => Promise.reject(Object.assign(new Error(errors), { name: 'RankFailedError' })));
  const [socket] = await Promise.race([once(server, 'connection'), failed]).finally(() => {
    server.close();
    rmSync(folder, { recursive: true, force: true });
  });
  const lines = createInterface(socket)[Symbol.asyncIterator]();
  return {
    async call(name: string, ...args: unknown[]) {
      socket.write(`${serialize([name, args]).toString('base64')}\n`);
      const { value } = await lines.next();
      return value ? deserialize(Buffer.from(value, 'base64')) : failed;
    },
    close: () => (socket.end(), ended),
  };
}
