// Writes a chain's run on given memory as a command list. Sweeps, small exchanges and the meetings of ranks that share memory
// are commands. Large exchanges, and work on the threads or on a GPU, are calls.
import type { Membership } from '../../src/comm/call.js';
import { addEagerExchange } from '../../src/comm/exchange/eager.js';
import type { Exchange } from '../../src/comm/exchange/types.js';
import { ReusableList } from '../../src/comm/reusable-list.js';
import { worthThreads } from '../../src/device/threads.js';
import type { Side } from '../../src/memory/box.js';
import { isOnHost, type Memory, scatterGather } from '../../src/memory/memory.js';
import { statusBlock } from '../../src/memory/status-block.js';
import { endSpan, isTracing } from '../../src/support/trace.js';
import type { Announcement } from './announcement.js';
import { besideStep, type ChainRun, runSteps } from './overlap.js';
import type { Sharing, Step, Sweeps } from './step.js';

const NO_LOOPS = {};

export class ChainList {
  private readonly commands: ReusableList;
  /** Set while it runs, so that it holds no array in between. */
  private current: ChainRun | undefined;
  /** What its commands add to the rank's counts, beside messages. */
  private exchanges = 0;
  private remoteBytes = 0;
  /** Of the current run, what the steps that time themselves have taken. */
  private inSteps = { seconds: 0, waited: 0 };

  /** `exchanges` has those of the steps that are one, if all are small on every rank. */
  constructor(
    private readonly steps: readonly Step[],
    run: ChainRun,
    announcement: Announcement,
    exchanges: (Exchange | undefined)[] | undefined,
  ) {
    const { context, memories } = run;
    const { team } = context.call;
    const commands = (this.commands = new ReusableList(team));
    let unwritten = 0;
    let reached = 0;
    let hasMet = true;
    for (const [i, step] of steps.entries()) {
      const own = { dst: memories[i + 1], src: memories[i] };
      const { before, after } = besideStep(run, i);
      const takesCommands =
        !before && !after && !isTracing() && !worthThreads(2 * Math.max(step.from.ownBytes, step.to.ownBytes));
      const parts = step.sharing?.reached.map((side) => announcement.partsOf(reached++, own[side]));
      const isShared = !!parts?.every(Boolean);
      const exchange = exchanges?.[i];
      const plan =
        exchanges && takesCommands && isOnHost(own.dst) && step.hostPlan?.(context.tuning, own.dst === own.src);
      if (isShared || exchange || (plan && plan.takesSink)) {
        this.addSteps(unwritten, i);
        unwritten = i + 1;
        if (exchange) this.addExchange(team, exchange, own);
        else if (plan) plan.run(own.dst, 0, own.src, 0, commands.list);
        else {
          if (!hasMet) commands.addMeeting();
          const { prepare, steps: replaced } = step.sharing as Sharing;
          const ends = { dst: scatterGather([own.dst]), src: scatterGather([own.src]) };
          this.addSweeps(
            prepare(context.tuning, parts as Memory[][], ends, announcement.gatherBytes),
            i,
            takesCommands,
          );
          this.exchanges += replaced.filter(({ work }) => !work).length;
        }
      }
      hasMet = isShared;
    }
    this.addSteps(unwritten, steps.length);
    commands.list.end();
  }

  get bytes(): number {
    return this.commands.list.words.byteLength;
  }

  private addExchange(team: Membership, exchange: Exchange, { dst, src }: Record<Side, Memory>): void {
    addEagerExchange(this.commands, team.runtime, exchange, dst, src);
    if (team.size > 1) this.exchanges++;
  }

  private addSweeps({ runs, remoteBytes }: Sweeps, step: number, takesCommands: boolean): void {
    const { commands } = this;
    for (const sweep of runs) {
      if (takesCommands) sweep(NO_LOOPS, commands.list);
      else
        commands.list.addCall(() => {
          const started = performance.now();
          sweep(besideStep(this.current as ChainRun, step));
          endSpan('FFT', started);
        });
      // Until all have finished, others may still read or write this rank's memory.
      commands.addMeeting();
    }
    this.remoteBytes += remoteBytes;
  }

  private addSteps(first: number, end: number): void {
    if (first === end) return;
    this.commands.list.addCall(async () => {
      const started = performance.now();
      const waited = statusBlock.waitedSeconds;
      await runSteps(this.steps, this.current as ChainRun, first, end);
      this.inSteps.seconds += (performance.now() - started) / 1000;
      this.inSteps.waited += statusBlock.waitedSeconds - waited;
    });
  }

  async run(run: ChainRun): Promise<void> {
    const { call, timings } = run.context;
    const { stats } = call.team.runtime;
    const inSteps = (this.inSteps = { seconds: 0, waited: 0 });
    const started = performance.now();
    const waitedBefore = statusBlock.waitedSeconds;
    stats.exchanges += this.exchanges;
    stats.bytesSent += this.remoteBytes;
    this.current = run;
    try {
      await this.commands.run(call);
    } finally {
      this.current = undefined;
    }
    const waited = Math.max(0, statusBlock.waitedSeconds - waitedBefore - inSteps.waited);
    timings.wait += waited;
    timings.fft += Math.max(0, (performance.now() - started) / 1000 - inSteps.seconds - waited);
  }
}
