// One call's run of a direct plan, as the body of its collective.
import type { Call } from '../../../src/comm/call.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { runList } from '../../../src/comm/lists.js';
import { type CommandList, giveBack, takeList } from '../../../src/executor/list.js';
import { Binder } from '../../binding/binder.js';
import type { Value } from '../../layout/dtypes.js';
import { FailedCheck } from '../../loops/forall/run.js';
import type { View } from '../../moves/view.js';
import type { Node } from '../node.js';
import { Binding } from './bind.js';
import type { StoppedList } from './native.js';
import { valueIn } from './operands.js';
import type { DirectPlan, Site } from './types.js';

export class DirectRun {
  private list: CommandList | undefined;

  /** `outputs` has the array of each of the plan's roots that has one. `stopped` is the list, if the executor has begun it. */
  constructor(
    private readonly name: string,
    private readonly team: Communicator,
    readonly plan: DirectPlan,
    private readonly slots: readonly number[],
    private readonly nodes: readonly Node[],
    private readonly outputs: readonly (View | undefined)[],
    private readonly stopped: StoppedList | undefined,
  ) {}

  private bind(call: Call | undefined, wrote: boolean, isStale: boolean): Pick<StoppedList, 'list' | 'entry'> {
    const { plan } = this;
    const list = takeList(plan.doubles);
    list.addDoubles(plan.fixedDoubles);
    const binder = new Binder(list, this.team, this.name, call, plan.announcedDoubles);
    if (isStale) binder.decline(false);
    // A parcel leaves before the ranks agree, and so before a put may have landed.
    if (wrote && binder.sendsParcels) binder.decline();
    new Binding(binder, plan, this.slots, this.nodes, this.outputs).addCommands();
    return { list, entry: binder.entry };
  }

  /** Once the list has stopped: the check that failed, if any did. Those of later steps have not run, and are still 0. */
  private failureIn({ doubles }: CommandList): FailedCheck | undefined {
    const { kernel, fault = 0 } =
      this.plan.steps.find((step) => step.fault !== undefined && doubles[step.fault] !== 0) ?? {};
    return kernel && new FailedCheck(kernel.element.checks[doubles[fault] - 1], doubles[fault + 1]);
  }

  /** Resolves with false if a rank has declined, and then nothing has been written. Throws a `FailedCheck` on all ranks. */
  async finish(call: Call, wrote: boolean, isStale = false): Promise<boolean> {
    const { stopped } = this;
    const isAlone = this.team.size === 1;
    if (stopped) call.skipSteps(stopped.steps);
    if (isAlone) await call.combine();
    if (isAlone && isStale) return false;
    const { list, entry } = stopped ?? this.bind(isAlone ? undefined : call, wrote, isStale);
    this.list = list;
    if (await runList(list, call, entry, stopped?.stop)) return true;
    const failure = this.failureIn(list);
    this.release();
    if (failure) throw failure;
    return false;
  }

  /** Of a root without axes, once the run has ended. */
  valueOf(root: number): Value {
    return valueIn(this.list as CommandList, this.plan.values[root] as Site);
  }

  release(): void {
    giveBack(this.list as CommandList);
  }
}
