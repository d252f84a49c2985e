// Starts the ranks of a job, and ends them all when one fails.
import { randomUUID } from 'node:crypto';
import { constants, hostname } from 'node:os';
import { pathToFileURL } from 'node:url';
import { checkInteger } from '../support/checks.js';
import { deferred } from '../support/deferred.js';
import { times } from '../support/lists.js';
import { refuseBun } from '../support/machine.js';
import { packageFile } from '../support/package.js';
import { isLoopback } from '../transport/addresses.js';
import { MAX_RANKS } from '../transport/protocol.js';
import type { LineName, Report } from '../transport/channel.js';
import { type Group, type GroupEvent, type GroupOrder, startLocalGroup } from './group.js';
import { assignRanks, type Host } from './hostfile.js';
import { graceSeconds } from './settings.js';
import { startSshGroup } from './ssh.js';

export interface JobSpec {
  /** With hosts, the default is its number of slots. */
  ranks?: number;
  hosts?: Host[];
  args: string[];
  env?: Record<string, string>;
  /** Whether to start each line of output with its rank. */
  prefix?: boolean;
  /** Takes what rank 0 sends to an application. */
  onLine?: (line: LineName, bytes: Uint8Array) => void;
  onThrown?: (thrown: Extract<Report, { type: 'thrown' }>) => void;
  /** Runs at the first sign of a failure. */
  onFailure?: (failure: Failure) => void;
}

export interface Failure {
  code: number;
  rank: number;
  host: string;
  message: string;
}

/** Ranks get their grace to end by themselves, and this much more. */
const KILL_AFTER_MILLISECONDS = 350;

/** The options that Node needs to load the program. */
export const loaderArgs = (program: string): string[] =>
  /\.[cm]?tsx?$/.test(program) && !process.versions.deno
    ? ['--import', pathToFileURL(packageFile('dist/src/launch/typescript.js')).href]
    : [];

export function isRemote({ name, login, port }: Host): boolean {
  const lower = name.toLowerCase();
  return !!port || login !== name || !(isLoopback(lower) || lower === hostname().toLowerCase());
}

export class Supervisor {
  readonly size: number;
  private readonly outcome = deferred<Failure | undefined>();
  /** Resolves once every rank has ended, with the first failure if there was one. */
  readonly ended = this.outcome.promise;
  private readonly groups: Group[];
  /** How many jobs each rank has begun to join, and how many it has closed. */
  private readonly joins: { begun: number; closed: number }[];
  private readonly exits = new Map<number, Extract<GroupEvent, { type: 'exit' }>>();
  private readonly reports = new Map<number, Extract<Report, { type: 'failed' }>>();
  /** What ranks did themselves outranks what others heard of it. */
  private cause?: Failure;
  private hearsay?: Failure;
  private killer?: NodeJS.Timeout;
  private killed = false;
  private readonly grace = graceSeconds(process.env);

  constructor(private readonly spec: JobSpec) {
    refuseBun();
    if (spec.ranks !== undefined) checkInteger('The number of ranks', spec.ranks, 1, MAX_RANKS);
    const { hosts } = spec;
    const assigned = hosts ? assignRanks(hosts, spec.ranks) : [times(spec.ranks ?? 1, (rank) => rank)];
    this.size = assigned.flat().length;
    this.joins = times(this.size, () => ({ begun: 0, closed: 0 }));
    const env = { ...spec.env, PANARRAY_JOB: randomUUID() };
    const emit = (event: GroupEvent): void => this.receive(event);
    this.groups = assigned.flatMap((ranks, i) => {
      const group = { ranks, size: this.size, args: spec.args, env, capture: !!spec.prefix, calls: !!spec.onLine };
      const host = hosts?.[i];
      return ranks.length === 0
        ? []
        : [host && isRemote(host) ? startSshGroup(host, group, emit) : startLocalGroup(group, emit)];
    });
  }

  signal(signal: NodeJS.Signals): void {
    this.killed ||= signal === 'SIGKILL';
    this.orderAll({ type: 'signal', signal });
  }

  /** Asks the ranks to end, and kills those that have not after the grace. */
  terminate(): void {
    if (this.killer || this.exits.size === this.size) return;
    this.signal('SIGTERM');
    this.killLater();
  }

  private killLater(): void {
    this.killer = setTimeout(() => this.signal('SIGKILL'), 1000 * this.grace + KILL_AFTER_MILLISECONDS);
  }

  send(line: LineName, bytes: Uint8Array): Promise<void> {
    return new Promise((resolve) => this.groups[0].order({ type: 'line', line, bytes }, resolve));
  }

  hold(alive: boolean): void {
    for (const group of this.groups) group.hold(alive);
  }

  private orderAll(order: GroupOrder): void {
    for (const group of this.groups) group.order(order);
  }

  private receive(event: GroupEvent): void {
    if (event.type === 'line') return this.spec.onLine?.(event.line, event.bytes);
    if (event.type === 'output') {
      const text = Buffer.from(event.lines).toString('latin1');
      return void process[event.stream].write(
        this.spec.prefix ? text.replace(/[^\n]*\n/g, `[${event.rank}] $&`) : text,
        'latin1',
      );
    }
    if (event.type === 'exit') this.exited(event);
    else this.heard(event.rank, event.report);
    this.checkDeserters();
    if (this.exits.size < this.size) return;
    clearTimeout(this.killer);
    this.outcome.resolve(this.cause ?? this.hearsay);
  }

  private heard(rank: number, report: Report): void {
    if (report.type === 'contact') return this.orderAll(report);
    if (report.type === 'thrown') return this.spec.onThrown?.(report);
    if (report.type !== 'failed') return void this.joins[rank][report.type === 'joining' ? 'begun' : 'closed']++;
    if (this.reports.get(rank)?.own && !report.plain) return;
    this.reports.set(rank, report);
    if (report.own && this.cause?.rank === rank) this.cause.message = report.message;
    this.fail({ code: 1, rank: report.rank, host: report.host, message: report.message }, report.own);
  }

  private exited(exit: Extract<GroupEvent, { type: 'exit' }>): void {
    const { rank, host, code, signal, trouble } = exit;
    this.exits.set(rank, exit);
    if (code === 0 || this.reports.has(rank) || (this.killed && signal === 'SIGKILL') || (this.killed && trouble))
      return;
    const what = trouble ?? (signal ? `was killed by ${signal}` : `exited with code ${code}`);
    const failure = {
      code: signal ? 128 + constants.signals[signal] : Math.max(1, code ?? 1),
      rank,
      host,
      message: `rank ${rank} on ${host} ${what}`,
    };
    const { begun, closed } = this.joins[rank];
    // A rank that fails after the job has closed leaves the others to finish their own work.
    if (begun > 0 && begun === closed) this.cause ??= failure;
    else this.fail(failure, true);
  }

  /** A rank that has ended cannot take part in a job that another rank has begun to join. */
  private checkDeserters(): void {
    const begun = Math.max(...this.joins.map((joins) => joins.begun));
    for (const { rank, host } of this.exits.values()) {
      if (this.joins[rank].closed >= begun || this.reports.has(rank) || this.killed) continue;
      const when = this.joins[rank].begun < begun ? 'before it joined the job' : 'before the job ended';
      this.fail(
        { code: 1, rank, host, message: `rank ${rank} on ${host} exited ${when}. Every rank must run spmd to its end` },
        true,
      );
    }
  }

  private fail(failure: Failure, own: boolean): void {
    if (own) this.cause ??= failure;
    else this.hearsay ??= failure;
    if (this.killer) return;
    this.killLater();
    this.spec.onFailure?.(this.cause ?? failure);
  }
}
