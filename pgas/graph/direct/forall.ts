// Runs a `forall` by a direct plan, if it has one and this call's shapes suit it. Any other goes to the loop engine, which
// also words the errors.
import { BINDING_LIMIT } from '../../../src/abi/plans.js';
import type { Call } from '../../../src/comm/call.js';
import type { Communicator } from '../../../src/comm/communicator.js';
import { OPERATORS } from '../../../src/comm/reductions.js';
import type { OperandType } from '../../../src/compiler/loops/element.js';
import { HOST } from '../../../src/device/devices.js';
import { memoize } from '../../../src/support/cache.js';
import { complexValue } from '../../../src/support/complex.js';
import { Hasher, mixHashes } from '../../../src/support/hash.js';
import { sameList } from '../../../src/support/lists.js';
import { type Complex, DTYPE_NUMBERS, type Value } from '../../layout/dtypes.js';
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
import { onArrays, reading } from '../../moves/queue.js';
import type { View } from '../../moves/view.js';
import { makeNode, NO_AXES, type Node, type NodeOf, nodeReadAtOnce, scalarNode } from '../node.js';
import { HashTable, haveSameOwners, plansOf } from '../plans.js';
import { hashOfRecording, record } from '../recording.js';
import { type Root, rootOf, spreadTraitsOf } from '../survey.js';
import { noteEnded } from '../trial.js';
import { grownAxes } from '../views.js';
import { type ForallPlan, forallPlanOf, highOf, lowOf } from './forall-plan.js';
import { compileKernels } from './loops.js';
import type { StoppedList } from './native.js';
import { DirectRun } from './run.js';
import type { Kernel } from './types.js';

/** Beyond these many elements, a loop is worth planning for its extents. */
const MOST_ELEMENTS = { ofFew: 2 ** 16, ofAny: 2 ** 22 };

const forallPlansOf = memoize((_: Communicator) => new HashTable<ForallPlan | null>());
const key = new Hasher();

const liesInBoxes = ({ storage: { layout, device }, place, shape }: View): boolean =>
  device === HOST && place.source === layout && layout.pieces.areBoxes && shape.length <= MAX_DIMENSIONS;

function nodeOfOperand(given: Given): Node | undefined {
  if (given.kind === 'array') return liesInBoxes(given.view) ? nodeReadAtOnce(given.view) : undefined;
  if (given.kind === 'table') return undefined;
  return scalarNode(
    given.dtype === 'complex128' ? [given.parts[0], given.parts[1]] : (given.value as number),
    given.dtype,
    false,
    true,
  );
}

/** Its numbers are the range's two ends on each axis, and the names' operands. Nothing, if it is empty or has gaps. */
function rangeNode({ on: { shape }, options: { range }, operands, hash }: LoopCall, outside: number): Node | undefined {
  const narrowed = range && slicePlace(placeOver(shape), checkedRange(range), 'forall: range');
  const numbers: number[] = [];
  for (let axis = 0; axis < shape.length; axis++) {
    const { start, step, count } = narrowed ? pickAlong(narrowed, axis) : { start: 0, step: 1, count: shape[axis] };
    if (step !== 1 || count === 0) return undefined;
    numbers.push(start, start + count);
  }
  return makeNode(
    'forall',
    'bool',
    NO_AXES,
    [],
    RANGE,
    mixHashes(hash, outside) % 2 ** 44,
    numbers.concat(operands.slots),
  );
}

const RANGE = { kind: 'map', formula: () => false, cost: 0 } as const;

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
  bounds: readonly number[],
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
    const high = offset + (axis === undefined ? 1 : bounds[highOf(axis)]);
    if (low >= 0 && high <= extent) continue;
    if (outside[d] === 'error' || extent === 0 || (outside[d] === 'periodic' && high - low > MAX_WRAPS * extent))
      return false;
  }
  return true;
}

function totalsOf({ totals, signature }: ForallPlan, nodes: Node[], run: { valueOf: (root: number) => Value }): Totals {
  const named: Totals = {};
  for (const { slot, operation } of totals) {
    const first = (nodes[slot] as NodeOf<'scalar'>).value as number | Complex;
    const found = run.valueOf(slot) as number | Complex;
    named[signature.operands[slot].name] =
      typeof first === 'number'
        ? OPERATORS[operation](first, found as number)
        : complexValue(first[0] + (found as Complex)[0], first[1] + (found as Complex)[1]);
  }
  return named;
}

/** It must follow the roots' recording. */
function enter(request: LoopCall, planned: ForallPlan, roots: Root[], stopped?: StoppedList): Promise<Totals> {
  const { text, team, body } = request;
  const { plan } = planned;
  const nodes = roots.map(({ node }) => node);
  const targets = roots.map(({ target }) => target);
  const direct = new DirectRun(text, team, plan, plan.slots.valuesFor(nodes), nodes, targets, stopped);

  async function run(call: Call, wrote: boolean): Promise<Totals> {
    const hasRun = await direct.finish(call, wrote).catch((error: unknown) => {
      const shapes = nodes.map(({ shape }) => shape);
      throw error instanceof FailedCheck ? faultError({ ...planned, shapes }, body, error.check, error.value) : error;
    });
    if (!hasRun) return prepareCall(request).agreeAndRun(call);
    const totals = totalsOf(planned, nodes, direct);
    direct.release();
    return totals;
  }
  const uses = roots.flatMap(({ node, target }) => target ?? (node.kind === 'array' ? reading(node.view) : []));
  return onArrays(team, text, uses, run, loopDetail(hashOfRecording()));
}

function start(request: LoopCall, planned: ForallPlan, nodes: Node[], ownKey: number): Totals | Promise<Totals> {
  const { text, team } = request;
  const roots = nodes.map((node, slot) =>
    rootOf(node, planned.assigned.includes(slot) ? (node as NodeOf<'array'>).view : undefined),
  );
  const recording = record(roots);
  const native = recording.isReady && team.isReadyForTrial ? plansOf(team).native : undefined;
  if (!native) return enter(request, planned, roots);
  let outcome = native.run(text, ownKey);
  if (outcome === 'missing') {
    compileKernels(planned.plan, planned.plan.slots.valuesFor(nodes), team.size);
    native.learn([planned.plan], nodes);
    outcome = native.run(text, ownKey);
  }
  if (outcome !== 'ended') return enter(request, planned, roots, typeof outcome === 'object' ? outcome : undefined);
  noteEnded(text, team, recording, roots);
  return totalsOf(planned, nodes, native);
}

function planFor(request: LoopCall, nodes: Node[], { high, low }: Hasher): ForallPlan | null {
  const { body, team, operands, on, options } = request;
  const plans = forallPlansOf(team);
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
    options.along === undefined && (body.indices ?? shape.length) === shape.length && team.size <= BINDING_LIMIT.ranks;
  if (!isPlain || !liesInBoxes(on) || on.storage.layout.replicaShifts.length > 1) return undefined;
  const nodes: Node[] = [];
  for (const given of operands.given) {
    const node = nodeOfOperand(given);
    if (!node) return undefined;
    nodes.push(node);
  }
  const outside = outsideHash(options.outside, shape);
  const range = rangeNode(request, outside);
  if (!range) return undefined;
  nodes.push(nodeReadAtOnce(on), range);
  if (options.outside !== undefined)
    for (const rule of rulesFor(options.outside, shape.length))
      nodes.push(scalarNode(typeof rule === 'number' ? rule : 0, 'float64', false, true));
  const ownKey = keyOf(request, outside).value;
  const planned = planFor(request, nodes, key);
  if (!planned) return undefined;
  const bounds = range.numbers as number[];
  let elements = 1;
  for (let axis = 0; axis < shape.length; axis++) elements *= bounds[highOf(axis)] - bounds[lowOf(axis)];
  const work = elements * (planned.plan.steps[0].kernel as Kernel).weight;
  if (work > (planned.isForFew ? MOST_ELEMENTS.ofFew : MOST_ELEMENTS.ofAny)) return undefined;
  for (const use of planned.uses)
    if (!fits(use, nodes[use.slot].shape, shape, bounds, planned.signature.operands[use.slot])) return undefined;
  for (const slot of planned.assigned) if (!haveSameOwners(on, (nodes[slot] as NodeOf<'array'>).view)) return undefined;
  return start(request, planned, nodes, ownKey);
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
