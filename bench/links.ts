// Two hosts in network namespaces, with a link of limited bandwidth and added delay. It needs root.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { Hosts, NAMESPACES } from '../test/support/hosts.js';
import { FOLDER, fromRoot } from './contenders.js';
import type { Row } from './race.js';

export interface Link {
  /** For the titles of rows. */
  suffix: string;
  /** Shares the ranks between the hosts. */
  hostfile: (ranks: number) => string;
  /** Starts one rank on each host. */
  mpirun: string[];
  /** Sets another rate. */
  limit: (bitsPerSecond: number) => void;
}

export interface Wire {
  name: string;
  bitsPerSecond: number;
  /** Each way. */
  delaySeconds: number;
}

export const SLOW: Wire = { name: 'slow link', bitsPerSecond: 2e8, delaySeconds: 1e-3 };
export const GIGABIT: Wire = { name: 'gigabit link', bitsPerSecond: 1e9, delaySeconds: 2e-4 };
export const FAST: Wire = { name: 'fast link', bitsPerSecond: 1e10, delaySeconds: 2e-4 };

const WIRE = join(FOLDER, 'wire');

/** Each host has its own half of the cores, as real ones share none. */
function onHost(hosts: Hosts, i: number, command: string[]): string[] {
  const half = Math.floor(availableParallelism() / 2);
  return hosts.on(i, half ? ['taskset', '-c', `${i * half}-${(i + 1) * half - 1}`, ...command] : command);
}

/** A bridge would take processor time from the ranks. */
function joinDirectly(hosts: Hosts): void {
  for (const i of [0, 1]) hosts.shell(i, 'ip link delete eth0');
  hosts.shell(0, `ip link add eth0 type veth peer name eth0 netns ${hosts.space(1)}`);
  for (const i of [0, 1])
    hosts.shell(
      i,
      `ip address add ${hosts.address(i)}/24 dev eth0; ip link set eth0 addrgenmode none; ip link set eth0 up`,
    );
}

/** Passes what host i receives from the other through peers/wire.c. Bare acknowledgements, of 52 bytes, go round it. */
async function slowDown(hosts: Hosts, i: number, { bitsPerSecond, delaySeconds }: Wire): Promise<Writable> {
  const [command, ...words] = onHost(hosts, i, [WIRE, String(bitsPerSecond), String(delaySeconds)]);
  const wire = spawn(command, words, { stdio: ['pipe', 'pipe', 'inherit'] });
  await Promise.race([once(wire.stdout, 'data'), once(wire, 'exit')]);
  // BBR paces by timers, which are costly in a virtual machine, and contenders stand idle between their turns.
  hosts.shell(
    i,
    `iptables -A INPUT -i eth0 -p tcp -m length ! --length 52 -j NFQUEUE
    cd /proc/sys/net/ipv4; echo reno > tcp_congestion_control; echo 0 > tcp_slow_start_after_idle`,
  );
  return wire.stdin;
}

/** What `measure` gives on the link, or a skipped row where it cannot be made. */
export async function onLink(wire: Wire, measure: (link: Link) => Promise<Row[]>): Promise<Row[]> {
  const needs = [...Object.values(NAMESPACES), 'command -v iptables', 'cc -O2 "$0" -o "$1"'];
  if (spawnSync('sh', ['-c', needs.join(' && '), fromRoot('bench/peers/wire.c'), WIRE]).status !== 0)
    return [{ title: wire.name, ours: NaN, peer: 'needs root, iproute2 and iptables', theirs: NaN }];
  const hosts = new Hosts(2, FOLDER);
  const shell = hosts.remoteShell((i) => onHost(hosts, i, ['sh', '-c']));
  process.env.PANARRAY_SSH = shell;
  // The peers send in the clear.
  process.env.PANARRAY_TLS = 'off';
  try {
    joinDirectly(hosts);
    const controls = [await slowDown(hosts, 0, wire), await slowDown(hosts, 1, wire)];
    return await measure({
      suffix: `, ${wire.name}`,
      limit: (rate) => controls.forEach((control) => control.write(`${rate}\n`)),
      hostfile: (ranks) => (
        writeFileSync(join(FOLDER, 'hosts'), `node0:${ranks / 2}\nnode1:${ranks / 2}\n`),
        join(FOLDER, 'hosts')
      ),
      mpirun: onHost(hosts, 0, [
        'mpirun.openmpi',
        '--mca',
        'plm_rsh_agent',
        shell,
        '--mca',
        'oob_tcp_if_include',
        'eth0',
        '--bind-to',
        'none',
        '-H',
        'node0,node1',
      ]),
    });
  } finally {
    hosts.remove();
  }
}

/** What `measure` gives for a host file of two hosts, whose link is as fast as the machine. */
export async function onTwoHosts(measure: (hostfile: string) => Promise<Row[]>): Promise<Row[]> {
  if (spawnSync('sh', ['-c', Object.values(NAMESPACES).join(' && ')]).status !== 0)
    return [{ title: 'two hosts', ours: NaN, peer: 'needs root and iproute2', theirs: NaN }];
  const hosts = new Hosts(2, FOLDER);
  process.env.PANARRAY_SSH = hosts.remoteShell((i) => onHost(hosts, i, ['sh', '-c']));
  try {
    joinDirectly(hosts);
    writeFileSync(join(FOLDER, 'hosts'), 'node0:1\nnode1:1\n');
    return await measure(join(FOLDER, 'hosts'));
  } finally {
    hosts.remove();
  }
}
