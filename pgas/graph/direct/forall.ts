// Runs a `forall` by a direct plan, if it has one and this call's shapes suit it. Any other goes to the loop engine, which
// also words the errors.
import { type Call, type Detail, NO_DETAIL } from '../../../src/comm/call.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { OPERATORS } from '../../../src/comm/reductions.js';
import type { OperandType } from '../../../src/compiler/loops/element.js';
import { HOST } from '../../../src/device/devices.js';
import { memoize } from '../../../src/support/cache.js';
import { complexValue } from '../../../src/support/complex.js';
import { Hasher } from '../../../src/support/hash.js';
import { sameList } from '../../../src/support/lists.js';
import { MOST_RANKS } from '../../binding/binder.js';
import { type Complex, DTYPE_NUMBERS } from '../../layout/dtypes.js';
import { mayOverlap, pickAlong, placeOver } from '../../layout/place.js';
import { MAX_DIMENSIONS } from '../../layout/shape.js';
import { slicePlace } from '../../layout/slicing.js';
import { checkCall, type LoopCall, loopDetail, prepareCall } from '../../loops/forall/loop.js';
import { type Given, kindOf } from '../../loops/forall/operands.js';
import { outsideHash, rulesFor } from '../../loops/forall/outside.js';
import { checkedRange, type LoopOptions } from '../../loops/forall/planning.js';
import {
  type FixedUse,
  MAX_WRAPS,
  type OperandLayout,
  operandLayoutOf,
  SHORT_AXIS,
} from '../../loops/forall/program.js';
import { FailedCheck, faultError, type Totals } from '../../loops/forall/run.js';
import { countFinished, onArrays, reading } from '../../moves/queue.js';
import type { View } from '../../moves/view.js';
import { NO_AXES, type Node, type NodeOf, nodeReadAtOnce, scalarNode } from '../node.js';
import { HashTable, haveSameOwners } from '../plans.js';
import { addPlace, spreadTraitsOf } from '../survey.js';
import { grownAxes } from '../views.js';
import { type ForallPlan, forallPlanOf, lowOf } from './forall-plan.js';
import { DirectRun, isReady } from './run.js';
import type { Kernel } from './types.js';

/** Beyond these many elements, a loop is worth planning for its extents. */
const MOST_ELEMENTS = { ofFew: 2 ** 16, ofAny: 2 ** 22 };

const plansOf = memoize((_: Communicator) => new HashTable<ForallPlan | null>());
const key = new Hasher();

const liesInBoxes = ({ storage: { layout, device }, place, shape }: View): boolean =>
  device === HOST && place.source === layout && layout.pieces.areBoxes && shape.length <= MAX_DIMENSIONS;

function nodeOfOperand(given: Given): Node | undefined {
  if (given.kind === 'array') return liesInBoxes(given.view) ? nodeReadAtOnce(given.view) : undefined;
  if (given.kind === 'table') return undefined;
  return scalarNode(
    given.dtype === 'complex128' ? [given.parts[0], given.parts[1]] : (given.value as number),
    given.dtype,
  );
}

/** For each axis the range's two ends, and the number that lies outside. Nothing, if the range is empty or has gaps. */
function boundsOf({ shape }: View, { range, outside }: LoopOptions): number[] | undefined {
  const rules = outside === undefined ? undefined : rulesFor(outside, shape.length);
  const narrowed = range && slicePlace(placeOver(shape), checkedRange(range), 'forall: range');
  const bounds: number[] = [];
  for (let axis = 0; axis < shape.length; axis++) {
    const { start, step, count } = narrowed ? pickAlong(narrowed, axis) : { start: 0, step: 1, count: shape[axis] };
    const rule = rules?.[axis];
    if (step !== 1 || count === 0) return undefined;
    bounds.push(start, start + count, typeof rule === 'number' ? rule : 0);
  }
  return bounds;
}

function keyOf({ hash, operands: { given, slots, ranges }, on, team }: LoopCall, outside: number): Hasher {
  key.reset().addNumber(hash);
  key.addNumber(outside);
  key.addAll(slots);
  key.addAll(ranges);
  key.add(2 * on.shape.length + Number(on.shape.some((extent) => extent > SHORT_AXIS)));
  if (team.size > 1) key.add(spreadTraitsOf(on as View));
  for (let slot = 0; slot < given.length; slot++) {
    const one = given[slot];
    key.add(2 * DTYPE_NUMBERS[one.dtype] + Number(one.kind === 'array'));
    if (one.kind !== 'array') continue;
    const { shape, place } = one.view;
    key.add(32 * grownAxes(shape, on.shape) + 2 * shape.length + Number(shape[shape.length - 1] === 1));
    if (team.size > 1) key.add(spreadTraitsOf(one.view));
    for (let earlier = one.family; earlier < slot; earlier++) {
      const other = given[earlier];
      if (other.kind === 'array' && other.family === one.family && mayOverlap(other.view.place, place))
        key.add(-1 - earlier);
    }
  }
  return key;
}

/** Whether a use of an operand is valid, and goes round it only a few times. */
function fits(
  use: FixedUse,
  own: readonly number[],
  shape: readonly number[],
  bounds: number[],
  { outside }: OperandType,
): boolean {
  const { subscripts } = use;
  if (use.kind === 'element' && use.written !== undefined && !sameList(own, shape)) return false;
  if (own.length > shape.length && (!subscripts || outside.includes('number'))) return false;
  for (let d = 0; d < own.length; d++) {
    const extent = own[d];
    if (!subscripts) {
      if (extent !== 1 && extent !== shape[shape.length - own.length + d]) return false;
      continue;
    }
    const { axis, offset } = subscripts[d];
    const low = offset + (axis === undefined ? 0 : bounds[lowOf(axis)]);
    const high = offset + (axis === undefined ? 1 : bounds[lowOf(axis) + 1]);
    if (low >= 0 && high <= extent) continue;
    if (outside[d] === 'error' || extent === 0 || (outside[d] === 'periodic' && high - low > MAX_WRAPS * extent))
      return false;
  }
  return true;
}

class DirectForall {
  private readonly views: View[] = [];
  private readonly targets: { target: View }[] = [];
  private readonly direct: DirectRun;

  constructor(
    private readonly request: LoopCall,
    private readonly planned: ForallPlan,
    private readonly nodes: Node[],
    private readonly bounds: number[],
  ) {
    const { plan, assigned } = planned;
    const outputs = assigned.map((slot) => (nodes[slot] as NodeOf<'array'>).view);
    for (const target of outputs) this.targets.push({ target });
    for (const node of nodes) if (node.kind === 'array') this.views.push(node.view);
    const slots = plan.slots.valuesFor([...nodes, { shape: NO_AXES, numbers: bounds }]);
    this.direct = new DirectRun(request.text, request.team, plan, slots, nodes, outputs);
  }

  /** The ranks' numbers may differ, and so may those that lie outside. */
  private get detail(): Detail {
    const { request, views, bounds } = this;
    key.reset().addNumber(request.hash);
    key.addNumber(outsideHash(request.options.outside, request.on.shape));
    key.addAll(request.operands.slots);
    for (const { dtype } of request.operands.given) key.add(DTYPE_NUMBERS[dtype]);
    for (let axis = 0; lowOf(axis) < bounds.length; axis++) key.addAll([bounds[lowOf(axis)], bounds[lowOf(axis) + 1]]);
    for (const view of views) {
      key.addNumber(view.storage.nameHash);
      addPlace(key, view, true);
    }
    return loopDetail(key.value);
  }

  private totals(): Totals {
    const { direct, planned, nodes } = this;
    const totals: Totals = {};
    for (const { slot, site, operation } of planned.totals) {
      const first = (nodes[slot] as NodeOf<'scalar'>).value as number | Complex;
      const found = direct.valueOf(site) as number | Complex;
      totals[planned.signature.operands[slot].name] =
        typeof first === 'number'
          ? OPERATORS[operation](first, found as number)
          : complexValue(first[0] + (found as Complex)[0], first[1] + (found as Complex)[1]);
    }
    direct.release();
    return totals;
  }

  private async finish(call: Call, wrote: boolean): Promise<Totals> {
    const { request, planned, nodes } = this;
    try {
      if (await this.direct.finish(call, wrote)) return this.totals();
    } catch (error) {
      if (!(error instanceof FailedCheck)) throw error;
      throw faultError({ ...planned, shapes: nodes.map(({ shape }) => shape) }, request.body, error.check, error.value);
    }
    return prepareCall(request).agreeAndRun(call);
  }

  start(elements: number): Totals | Promise<Totals> {
    const { request, views, targets } = this;
    const { team, text } = request;
    const storages = [...new Set(views.map(({ storage }) => storage))];
    const detail = team.size > 1 ? this.detail : undefined;
    if (!isReady(team, storages, targets, elements) || !this.direct.tryAtOnce(detail)) {
      const uses = [...targets.map(({ target }) => target), ...views.map(reading)];
      return onArrays(team, text, uses, (call, wrote) => this.finish(call, wrote), detail ?? NO_DETAIL);
    }
    for (const { target } of targets) target.storage.noteWrite(text, target.place);
    countFinished(storages, [], team);
    return this.totals();
  }
}

function planFor(request: LoopCall, nodes: Node[]): ForallPlan | null {
  const { body, team, operands, on, options } = request;
  const plans = plansOf(team);
  const { high, low } = keyOf(request, outsideHash(options.outside, on.shape));
  const known = plans.get(key);
  if (known !== undefined) return known;
  const planned = forallPlanOf(
    {
      body,
      operands: { ...operands, given: operands.given.map(kindOf) },
      layouts: operands.given.map((given) => operandLayoutOf(team, given)) as OperandLayout[],
      shape: on.shape,
      outside: options.outside,
      double: false,
    },
    nodes,
    team,
  );
  if (planned) team.runtime.stats.plansBuilt++;
  return plans.set(high, low, planned ?? null);
}

function startDirectly(request: LoopCall): Totals | Promise<Totals> | undefined {
  const { body, team, operands, options } = request;
  const on = request.on as View;
  const { shape } = on;
  const isPlain =
    options.along === undefined && (body.indices ?? shape.length) === shape.length && team.size <= MOST_RANKS;
  if (!isPlain || !liesInBoxes(on) || on.storage.layout.replicaShifts.length > 1) return undefined;
  const nodes: Node[] = [];
  for (const given of operands.given) {
    const node = nodeOfOperand(given);
    if (!node) return undefined;
    nodes.push(node);
  }
  nodes.push(nodeReadAtOnce(on));
  const planned = planFor(request, nodes);
  const bounds = planned && boundsOf(on, options);
  if (!bounds) return undefined;
  let elements = 1;
  for (let axis = 0; axis < shape.length; axis++) elements *= bounds[lowOf(axis) + 1] - bounds[lowOf(axis)];
  const work = elements * (planned.plan.steps[0].kernel as Kernel).weight;
  if (work > (planned.isForFew ? MOST_ELEMENTS.ofFew : MOST_ELEMENTS.ofAny)) return undefined;
  for (const use of planned.uses)
    if (!fits(use, nodes[use.slot].shape, shape, bounds, planned.signature.operands[use.slot])) return undefined;
  for (const slot of planned.assigned) if (!haveSameOwners(on, (nodes[slot] as NodeOf<'array'>).view)) return undefined;
  return new DirectForall(request, planned, nodes, bounds).start(work);
}

/** The totals, or a promise of them if there is anything to wait for. It may throw at once. */
export function startForall(
  text: string,
  values: Readonly<Record<string, unknown>>,
  options: LoopOptions,
): Totals | Promise<Totals> {
  const request = checkCall(text, values, options);
  return startDirectly(request) ?? prepareCall(request).start();
}
