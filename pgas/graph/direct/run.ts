// One call's run of a direct plan. It is tried before its collective is entered, and mostly ends there. Otherwise it goes
// on as the body of that collective, from the command at which it stopped.
import { KIND } from '../../../src/abi/commands.js';
import type { Call, Detail } from '../../../src/comm/call.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { advanceAmong, mayMeetNatively, runList } from '../../../src/comm/lists.js';
import { advance } from '../../../src/executor/execute.js';
import { giveBack, takeList } from '../../../src/executor/list.js';
import { Binder } from '../../binding/binder.js';
import type { Value } from '../../layout/dtypes.js';
import { isSettled } from '../../moves/queue.js';
import type { Storage } from '../../moves/storage.js';
import type { View } from '../../moves/view.js';
import type { Node } from '../node.js';
import { Binding } from './bind.js';
import type { DirectPlan, Site } from './types.js';

/** More work than this is entered as a call before it starts, so that the rank's status shows it. */
const MOST_TRIED_ELEMENTS = 2 ** 18;

/** Whether a call would have nothing to wait for but the other ranks. It writes the targets, and reads the other storages. */
export function isReady(
  team: Communicator,
  storages: readonly Storage[],
  roots: readonly { target?: View }[],
  elements: number,
): boolean {
  if (elements > MOST_TRIED_ELEMENTS || !team.isIdle || team.job.remote.busy) return false;
  for (let i = 0; i < storages.length; i++) if (!isSettled(storages[i], false)) return false;
  for (let root = 0; root < roots.length; root++) {
    const { target } = roots[root];
    if (target && !isSettled(target.storage, true)) return false;
  }
  return true;
}

export class DirectRun {
  private binding: Binding | undefined;
  /** The call that stood in for the real one, and where the list then stopped. */
  private trial: Call | undefined;
  private stop: number | Promise<unknown> | undefined;

  /** `outputs` has the array of each of the plan's roots that has one. */
  constructor(
    private readonly name: string,
    private readonly team: Communicator,
    readonly plan: DirectPlan,
    private readonly slots: readonly number[],
    private readonly nodes: readonly Node[],
    private readonly outputs: readonly (View | undefined)[],
  ) {}

  private bind(call: Call | undefined, wrote: boolean, isStale: boolean): Binding {
    const { plan } = this;
    const binder = new Binder(takeList(plan.doubles), this.team, this.name, call, plan.announcedDoubles);
    if (isStale) binder.decline(false);
    // A parcel leaves before the ranks agree, and so before a put may have landed.
    if (wrote && binder.sendsParcels) binder.decline();
    const binding = new Binding(binder, plan, this.slots, this.nodes, this.outputs);
    binding.addCommands();
    return (this.binding = binding);
  }

  /** Gives whether it has run to its end. Otherwise its collective must be entered at once. A rank alone needs no `detail`. */
  tryAtOnce(detail: Detail | undefined): boolean {
    const { team } = this;
    const call = (this.trial = detail && team.trialCall(this.name, detail));
    const { list } = this.bind(call, false, false);
    this.stop = call ? advanceAmong(list, team.runtime, mayMeetNatively(list, call)) : advance(list);
    if (this.stop !== KIND.end) return false;
    team.countDone();
    return true;
  }

  /** Resolves with false if a rank has declined, and then nothing has been written. Throws a `FailedCheck` on all ranks. */
  async finish(call: Call, wrote: boolean, isStale = false): Promise<boolean> {
    const isAlone = this.team.size === 1;
    if (this.trial) call.continueFrom(this.trial);
    if (isAlone) await call.combine();
    if (isAlone && isStale) return false;
    const binding = this.binding ?? this.bind(isAlone ? undefined : call, wrote, isStale);
    if (await runList(binding.list, call, binding.binder.entry, this.stop)) return true;
    const { failure } = binding;
    this.release();
    if (failure) throw failure;
    return false;
  }

  /** Of a site without axes, once the run has ended. */
  valueOf(site: Site): Value {
    return (this.binding as Binding).operands.valueOf(site);
  }

  release(): void {
    giveBack((this.binding as Binding).list);
  }
}
