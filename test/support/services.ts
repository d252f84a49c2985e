// sshd and Slurm on test hosts, with keys and state of their own.
import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import type { Hosts } from './hosts.js';
import { file, folder, output, start } from './processes.js';

const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 });

/** Returns the path of an ssh client that can log in to every host. */
export async function startSsh(hosts: Hosts): Promise<string> {
  const where = folder();
  const key = join(where, 'key');
  await output(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', key]);
  const server = [
    `HostKey ${key}`,
    `AuthorizedKeysFile ${key}.pub`,
    'StrictModes no',
    'PidFile none',
    'UsePAM yes',
    `SetEnv HOME=${where}`,
  ];
  mkdirSync('/run/sshd', { recursive: true });
  const config = file('sshd_config', server.join('\n'), where);
  hosts.names.forEach((_, i) => start(hosts.on(i, ['/usr/sbin/sshd', '-D', '-e', '-f', config])));
  const options = `-F none -i ${key} -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o LogLevel=error`;
  const client = file('ssh', `#!/bin/sh\nexec ssh ${options} "$@"\n`, where);
  chmodSync(client, 0o755);
  for (const name of hosts.names) await until(() => output(hosts.on(0, [client, name, 'true'])));
  return client;
}

/** A cluster of the hosts after the first, which holds its controller. Returns the environment that its commands need. */
export async function startSlurm(hosts: Hosts): Promise<Record<string, string>> {
  const where = folder();
  const at = (name) => join(where, name);
  writeFileSync(at('munge.key'), randomBytes(128), { mode: 0o600 });
  start([
    '/usr/sbin/munged',
    '--foreground',
    '--force',
    `--socket=${at('munge')}`,
    ...['key', 'pid', 'seed'].map((part) => `--${part}-file=${at(`munge.${part}`)}`),
  ]);
  await until(() => output(['munge', '-n', '-S', at('munge')]));
  const nodes = [...hosts.names.keys()].slice(1);
  const settings = [
    'ClusterName=test',
    `SlurmctldHost=node0(${hosts.address(0)})`,
    `AuthInfo=socket=${at('munge')}`,
    `StateSaveLocation=${where}`,
    `SlurmctldPidFile=${at('controller.pid')}`,
    `SlurmdPidFile=${at('%n.pid')}`,
    `SlurmdSpoolDir=${at('%n')}`,
    'ProctrackType=proctrack/linuxproc',
    'SelectType=select/cons_tres',
    'SelectTypeParameters=CR_CPU',
    'SchedulerParameters=batch_sched_delay=0',
    'SlurmdParameters=config_overrides',
    'MailProg=/bin/true',
    ...nodes.map((i) => `NodeName=${hosts.names[i]} NodeAddr=${hosts.address(i)} CPUs=4`),
    'PartitionName=all Nodes=ALL Default=YES State=UP',
  ];
  file('cgroup.conf', 'CgroupPlugin=cgroup/v1\n', where);
  const env = { SLURM_CONF: file('slurm.conf', `${settings.join('\n')}\n`, where) };
  start(hosts.on(0, ['/usr/sbin/slurmctld', '-D']), { env });
  await until(() => output(hosts.on(0, ['scontrol', 'ping']), { env }));
  for (const i of nodes) start(hosts.on(i, ['/usr/sbin/slurmd', '-D']), { env });
  await until(async () => {
    const idle = await output(hosts.on(0, ['sinfo', '-h', '-t', 'idle', '-o', '%D %t']), { env });
    if (idle !== `${nodes.length} idle\n`) throw new Error(`Slurm's idle nodes: ${idle}`);
  });
  return env;
}
