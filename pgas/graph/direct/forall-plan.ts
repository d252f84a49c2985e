// A direct plan for `forall`: one step, whose kernel is the user's body. Its nodes are the operands, in their order, then
// the array that it runs over, the range, and for each axis the number that lies outside, if any do. Each is a root.
import type { Communicator } from '../../../src/comm/communicator.js';
import type {
  Accumulated,
  Group,
  KernelArgument,
  LoopElement,
  Signature,
  Use,
} from '../../../src/compiler/loops/element.js';
import { type Accumulation, weightOf } from '../../../src/compiler/loops/loop-ir.js';
import type { AxisAccess } from '../../binding/access.js';
import {
  assignedSlots,
  elementFor,
  type FixedUse,
  fixedUses,
  signatureOf,
  subscriptsOf,
  type TypedLoop,
} from '../../loops/forall/program.js';
import { loopIndices } from '../indices.js';
import type { Node, NodeOf } from '../node.js';
import { SlotTable } from '../sizes.js';
import { spreadAxesOf } from '../survey.js';
import { canReachAnywhere, reachOf, totalsAmong } from './kernels.js';
import { emptyStep, planOfSteps } from './steps.js';
import { siteOf } from './tasks.js';
import type { Argument, DirectPlan, Kernel, Output, Reach, Setting, Site, Step } from './types.js';

export interface ForallPlan {
  plan: DirectPlan;
  signature: Signature;
  uses: FixedUse[];
  /** The slots that it assigns. */
  assigned: number[];
  totals: { slot: number; operation: Accumulation }[];
  /** Whether an exact plan does large loops with less work: it proves subscripts, and copies less. */
  isForFew: boolean;
}

/** The places among the range's numbers. */
export const lowOf = (axis: number): number => 2 * axis;
export const highOf = (axis: number): number => 2 * axis + 1;

const BINDABLE: Use['kind'][] = ['settings', 'element', 'total', 'fault', 'origin', 'pitch', 'owners'];

class ForallPlanner {
  private readonly slots = new SlotTable();
  private readonly sites: Site[];
  private readonly assigned: number[];
  private readonly reads: Reach[] = [];
  private readonly outputs: Output[] = [];
  private readonly computed: Kernel['computed'] = [];
  private readonly element: LoopElement;
  /** The number of the range's node. */
  private readonly range: number;

  constructor(
    private readonly problem: TypedLoop,
    private readonly signature: Signature,
    private readonly nodes: readonly Node[],
    private readonly team: Communicator,
  ) {
    this.element = elementFor(problem.body, signature);
    this.assigned = [...new Set(assignedSlots(this.element))];
    this.range = signature.operands.length + 1;
    this.sites = nodes.slice(0, this.range).map((node, number) => this.siteOf(node, number));
  }

  private siteOf(node: Node, number: number): Site {
    const root = this.assigned.includes(number) ? number : undefined;
    const view = node.kind === 'array' ? node.view : undefined;
    const kind = root !== undefined ? 'target' : view ? 'given' : 'total';
    return siteOf(kind, number, number, node.dtype, view, root);
  }

  private outsideSlot(slot: number, axis: number): number {
    const fromEnd = this.problem.layouts[slot].shape.length - axis;
    // One rule for all axes stands at each of them.
    return this.slots.slot('value', this.range + 1 + Math.max(0, this.problem.shape.length - fromEnd)).place;
  }

  private reachOf(use: FixedUse, site: Site): Reach {
    const { slots } = this;
    const access = subscriptsOf(use, this.problem).map(({ axis, offset }, d): AxisAccess => {
      const mayLeave = !!use.subscripts;
      const rule = mayLeave ? this.signature.operands[use.slot].outside[d] : 'error';
      const extent = slots.slot('extent', use.slot, d).place;
      const value = rule === 'number' ? this.outsideSlot(use.slot, d) : undefined;
      const terms = axis === undefined ? [] : [{ axis, step: slots.placeOf(1) }];
      return { start: slots.placeOf(offset), terms, ends: rule === 'error' ? undefined : { rule, extent, value } };
    });
    return { site, access, wraps: access.some(({ ends }) => ends) };
  }

  /** What an assigned operand held before is read as any other is. */
  private readSite(slot: number): Site {
    const { sites, nodes } = this;
    if (sites[slot].kind === 'given') return sites[slot];
    const known = sites.find(({ kind, number }) => kind === 'given' && number === slot);
    if (known) return known;
    sites.push(siteOf('given', sites.length, slot, nodes[slot].dtype, (nodes[slot] as NodeOf<'array'>).view));
    return sites[sites.length - 1];
  }

  private computedPlace(slot: number): number {
    const site = this.readSite(slot);
    if (!this.computed.some((one) => one.site === site))
      this.computed.push({ site, across: this.signature.operands[slot].route?.across });
    return this.computed.findIndex((one) => one.site === site);
  }

  private argumentOf({ use }: KernelArgument): Argument {
    if (use.kind === 'origin' || use.kind === 'owners')
      return { kind: use.kind, computed: this.computedPlace(use.slot) };
    if (use.kind === 'pitch') return { kind: 'pitch', computed: this.computedPlace(use.slot), axis: use.axis };
    if (use.kind === 'total') {
      const { operation } = this.element.accumulated.get(use.slot) as Accumulated;
      const reach = { site: this.sites[use.slot], access: [], wraps: false, operation };
      this.outputs.push(reach);
      return { kind: 'written', reach };
    }
    if (use.kind !== 'element') return { kind: use.kind as 'settings' | 'fault' };
    const isWritten = use.written !== undefined;
    const reach = this.reachOf(use, isWritten ? this.sites[use.slot] : this.readSite(use.slot));
    (isWritten ? this.outputs : this.reads).push(reach);
    return { kind: isWritten ? 'written' : 'read', reach };
  }

  private settingOf({ setting }: LoopElement['settings'][0]): Setting {
    if (setting.kind === 'outside')
      return { kind: 'slot', from: this.outsideSlot(setting.slot, setting.axis), axis: 0 };
    if (setting.kind === 'extent')
      return { kind: 'slot', from: this.slots.slot('extent', setting.slot, setting.axis).place, axis: 0 };
    if (setting.kind === 'scale' || setting.kind === 'shift')
      return { kind: setting.kind, from: this.computedPlace(setting.slot), axis: 0 };
    const { slot, part } = setting as Extract<typeof setting, { kind: 'number' }>;
    const kinds = this.nodes[slot].dtype === 'int64' ? (['high', 'low'] as const) : (['real', 'imaginary'] as const);
    return { kind: kinds[part], from: slot, axis: 0 };
  }

  private isAssigned({ number }: Site): boolean {
    return this.assigned.some((slot) => slot === number || this.signature.operands[number].overlaps?.includes(slot));
  }

  private get isBindable(): boolean {
    const { element, team, problem } = this;
    if (
      !element.args.every(({ use }) => BINDABLE.includes(use.kind)) ||
      element.groups.some(({ role }) => role !== 'read')
    )
      return false;
    const isReached = ({ slot }: Group): boolean => canReachAnywhere(this.nodes[slot], team);
    // Ranks that pass different whole numbers may get kernels with different checks.
    const checksMayDiffer =
      team.size > 1 &&
      problem.operands.ranges.length > 0 &&
      problem.operands.given.some(({ kind }) => kind === 'number');
    return (
      element.groups.every(isReached) &&
      !(checksMayDiffer && (element.groups.length > 0 || weightOf(element.instructions) > 1))
    );
  }

  private stepOf(): Step {
    const { element, problem, slots, reads, outputs, computed } = this;
    const args = element.args.map((arg) => this.argumentOf(arg));
    const settings = element.settings.map((setting) => this.settingOf(setting));
    const alongAxes = (place: (axis: number) => number): number[] =>
      problem.shape.map((_, axis) => slots.slot('number', this.range, place(axis)).place);
    const never = problem.shape.map(() => false);
    return {
      ...emptyStep('loop', 'forall', alongAxes(highOf), 'owners'),
      starts: alongAxes(lowOf),
      anchor: reachOf(this.sites[this.range - 1], loopIndices(problem.shape.length), slots),
      reads,
      outputs,
      kernel: {
        element,
        args,
        settings,
        computed,
        usesIndices: problem.body.indices !== undefined,
        undivided: never,
        totals: totalsAmong(args),
        weight: weightOf(element.instructions),
        keepsAxes: false,
        programs: [],
      },
      isRedirected: [...reads, ...computed].some(({ site }) => this.isAssigned(site)),
      assignsInPart: true,
      mayFail: element.checks.length > 0,
    };
  }

  plan(): ForallPlan | undefined {
    if (!this.isBindable) return undefined;
    const { element, signature, assigned, sites, slots, team, nodes } = this;
    const step = this.stepOf();
    const totals = step.outputs.flatMap(({ site, operation }) => (operation ? { slot: site.number, operation } : []));
    const values = sites.map((site) =>
      step.outputs.some((output) => output.site === site && output.operation) ? site : undefined,
    );
    const plan = planOfSteps(
      [step],
      { sites, slots, guards: [], values },
      { team, nodes, isAssigned: (site) => this.isAssigned(site) },
    );
    return {
      plan,
      signature,
      uses: fixedUses(element),
      assigned,
      totals,
      isForFew: step.isRedirected || element.groups.length > 0,
    };
  }
}

/** Nothing, if the loop needs an exact plan. */
export function forallPlanOf(problem: TypedLoop, nodes: readonly Node[], team: Communicator): ForallPlan | undefined {
  const signature = signatureOf(problem);
  for (const [slot, operand] of signature.operands.entries()) {
    const node = nodes[slot];
    const spreadAxes = node.kind === 'array' && canReachAnywhere(node, team) ? spreadAxesOf(node.view) : 0;
    if (spreadAxes)
      operand.route = {
        checks: node.shape.map(() => 'full'),
        byPosition: [],
        unitStride: false,
        across: Math.log2(spreadAxes),
      };
  }
  return new ForallPlanner(problem, signature, nodes, team).plan();
}
