// Two hosts in network namespaces, with a link of limited bandwidth and, if asked, added delay. It needs root.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Hosts, NAMESPACES } from '../test/support/hosts.js';
import { FOLDER } from './contenders.js';

export interface Link {
  /** Shares the ranks between the hosts. */
  hostfile: (ranks: number) => string;
  /** Starts one rank on each host. */
  mpirun: string[];
  limit: (bitsPerSecond: number) => void;
}

/** Puts vde2's wirefilter between the second host and the bridge. Unlike netem it needs no kernel module. */
async function addDelay(hosts: Hosts, milliseconds: number): Promise<void> {
  const [inHub, socket] = [['netns', 'exec', hosts.hub, 'sh', '-ec'], join(FOLDER, 'vde')];
  execFileSync('ip', [
    ...inHub,
    `ip link add far up type bridge; ip link set node1 master far
    for tap in A B; do ip tuntap add $tap mode tap; done; ip link set A up master hub; ip link set B up master far
    vde_switch --daemon --hub --tap A --sock "$0"`,
    socket,
  ]);
  spawn('ip', [...inHub, `exec wirefilter -v "$0:tap://B" -d ${milliseconds}`, socket], {
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  await sleep(1000);
}

/** What `measure` gives on the link, or nothing where it cannot be made. */
export async function onLink<T>(
  delayMilliseconds: number,
  measure: (link: Link) => Promise<T>,
): Promise<T | undefined> {
  const needs = [...Object.values(NAMESPACES), ...(delayMilliseconds ? ['command -v wirefilter'] : [])];
  if (spawnSync('sh', ['-c', needs.join(' && ')]).status !== 0) return undefined;
  const [hosts, shell] = [new Hosts(2, FOLDER), join(FOLDER, 'enter-host')];
  const quoted = (words: string[]): string => words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
  const entries = hosts.names.map((name, i) => `${name}) shift; exec ${quoted(hosts.on(i, ['sh', '-c']))} "$*";;`);
  // It takes the place of ssh.
  writeFileSync(shell, `#!/bin/sh\nwhile [ $# -gt 0 ]; do case $1 in ${entries.join(' ')} esac; shift; done\n`, {
    mode: 0o755,
  });
  process.env.PANARRAY_SSH = shell;
  try {
    // BBR paces by timers, which are costly in a virtual machine.
    for (const i of [0, 1]) hosts.shell(i, 'echo reno > /proc/sys/net/ipv4/tcp_congestion_control');
    if (delayMilliseconds) await addDelay(hosts, delayMilliseconds);
    return await measure({
      hostfile: (ranks) => (
        writeFileSync(join(FOLDER, 'hosts'), `node0:${ranks / 2}\nnode1:${ranks / 2}\n`),
        join(FOLDER, 'hosts')
      ),
      mpirun: hosts.on(0, [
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
      limit: (rate) =>
        [0, 1].forEach((i) =>
          hosts.shell(i, `tc qdisc replace dev eth0 root tbf rate ${Math.round(rate)}bit burst 256kb latency 50ms`),
        ),
    });
  } finally {
    hosts.remove();
  }
}
