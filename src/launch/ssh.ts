// The ranks of a job on another host. ssh starts one agent there. The program's arguments and the job's secret go
// through the agent's standard input, so no shell sees them.
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { packageFile } from '../support/package.js';
import { decode } from '../support/values.js';
import { encodeFrame, frameParser } from '../transport/channel.js';
import { type Group, type GroupEvent, type GroupSpec, holdProcess } from './group.js';
import type { Host } from './hostfile.js';

/** A login script may print anything before the agent starts; its messages follow this mark. */
export const AGENT_MARK = '\0panarray agent\0';
/** An agent that is told to kill its ranks and does not answer is on a host that cannot be reached. */
const ANSWER_MILLISECONDS = 400;

export interface AgentSpec extends GroupSpec {
  folder: string;
}

const shellQuote = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;

/** What another host gets besides the variables that `--env` names. The rest may hold credentials. */
const FORWARDED = /^(PANARRAY_.*|NODE_OPTIONS)$/;

/** ssh goes on ignoring a SIGTERM that was ignored when it started. */
function startSsh(host: Host, command: string, outlastsTerm: boolean): ChildProcessWithoutNullStreams {
  const settings = ['BatchMode=yes', 'ConnectTimeout=20', 'ServerAliveInterval=15'].flatMap((setting) => [
    '-o',
    setting,
  ]);
  const [program, ...words] = [
    ...(outlastsTerm ? ['sh', '-c', 'trap "" TERM; exec "$@"', 'sh'] : []),
    ...(process.env.PANARRAY_SSH || 'ssh').trim().split(/\s+/),
    ...[...settings, '-T', ...(host.port ? ['-p', String(host.port)] : []), '--', host.login, command],
  ];
  return spawn(program, words, { detached: true });
}

/** Whether a command runs there within so long. */
export function answers(host: Host, seconds: number): Promise<boolean> {
  const child = startSsh(host, 'true', false);
  const timer = setTimeout(() => child.kill('SIGKILL'), 1000 * seconds);
  child.stdin.on('error', () => {}).end();
  for (const stream of [child.stdout, child.stderr]) stream.resume();
  return new Promise<boolean>((resolve) =>
    child.on('error', () => resolve(false)).on('exit', (code) => resolve(code === 0)),
  ).finally(() => clearTimeout(timer));
}

export function startSshGroup(host: Host, spec: GroupSpec, emit: (event: GroupEvent) => void): Group {
  const command = `exec ${shellQuote(process.env.PANARRAY_NODE || process.execPath)} ${shellQuote(packageFile('dist/src/launch/agent.js'))}`;
  const ssh = startSsh(host, command, spec.calls);
  const live = new Set(spec.ranks);
  const parse = frameParser((frame) => {
    const event = decode<GroupEvent>(frame);
    if (event.type === 'exit') live.delete(event.rank);
    emit(event);
  });
  let preamble: Buffer | undefined = Buffer.alloc(0);
  let complaint = '';
  ssh.stdout.on('data', (chunk: Buffer) => {
    if (!preamble) return parse(chunk);
    const seen = Buffer.concat([preamble.subarray(-AGENT_MARK.length), chunk]);
    const at = seen.indexOf(AGENT_MARK);
    preamble = at < 0 ? seen : undefined;
    if (at >= 0) parse(seen.subarray(at + AGENT_MARK.length));
  });
  ssh.stderr.on('data', (chunk: Buffer) => (complaint = `${complaint}${chunk.toString()}`.slice(-600)));
  ssh.on('error', (error) => (complaint = error.message));
  ssh.on('close', (code) => {
    const cause = complaint.trim().replace(/\s+/g, ' ') || 'the connection ended';
    const trouble = preamble
      ? `could not be started over ssh (${cause}). It needs a login without a prompt, and Node and panarray at the same paths as here`
      : `lost its ssh connection (${cause})`;
    for (const rank of live) emit({ type: 'exit', rank, host: host.name, code: code || 1, signal: null, trouble });
  });
  ssh.stdin.on('error', () => {});
  const forwarded = Object.entries(process.env).filter(([name]) => FORWARDED.test(name));
  ssh.stdin.write(
    encodeFrame({
      ...spec,
      env: { ...Object.fromEntries(forwarded), ...spec.env },
      capture: true,
      folder: process.cwd(),
    }),
  );
  return {
    order(order, written) {
      ssh.stdin.write(encodeFrame(order), () => written?.());
      if (order.type === 'signal' && order.signal === 'SIGKILL')
        setTimeout(() => ssh.kill('SIGKILL'), ANSWER_MILLISECONDS).unref();
    },
    hold: (alive) => holdProcess(ssh, alive),
  };
}
