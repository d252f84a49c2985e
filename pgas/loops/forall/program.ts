// Checks a body against the shapes of its operands, and finds the kernel for their types.
import type {
  LoopElement,
  Mention,
  OperandType,
  OutsideMode,
  Signature,
  Use,
} from '../../../src/compiler/loops/element.js';
import { lowerBody } from '../../../src/compiler/loops/lower.js';
import type { Subscript } from '../../../src/compiler/loops/quantities.js';
import { errorAt, type Body } from '../../../src/compiler/loops/syntax.js';
import type { Device } from '../../../src/device/device.js';
import { Cache, remembered } from '../../../src/support/cache.js';
import { ShapeError } from '../../../src/support/errors.js';
import { formatShape } from '../../../src/support/format.js';
import { sameList } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import type { Range } from '../../layout/index-sets.js';
import type { Layout, Ranks } from '../../layout/layout.js';
import { mayOverlap, shapeOf, wholeOf, type Place } from '../../layout/place.js';
import { isSpread, ownersOf } from '../../layout/sections.js';
import { replicatedLayout } from '../../layout/templates.js';
import { isUnsigned, WHOLE_RANGES, type Given, type Operands } from './operands.js';

/** Where a table or an array lies. A table is an array that every rank holds whole. */
export interface OperandLayout {
  layout: Layout;
  place: Place;
  shape: number[];
  /** Absent for the sections that `ownersOf` cannot describe. */
  owners?: Layout;
  family?: number;
}

/** A periodic operand that the loop goes round more often than this has its subscripts computed. */
const MAX_WRAPS = 8;
/** Products of two indices up to this fit a double. */
const SHORT_AXIS = 2 ** 24;

export function operandLayoutOf(team: Ranks, given: Given): OperandLayout | undefined {
  if (given.kind === 'number') return undefined;
  const layout =
    given.kind === 'table' ? replicatedLayout(team, given.dtype, [given.table.length]) : given.view.storage.layout;
  const place = given.kind === 'table' ? wholeOf(layout) : given.view.place;
  return {
    layout,
    place,
    shape: shapeOf(place),
    owners: ownersOf(layout, place),
    family: given.kind === 'array' ? given.family : undefined,
  };
}

/** All that a plan depends on. */
export interface Problem {
  body: Body;
  operands: Operands;
  /** Numbers have none. */
  layouts: OperandLayout[];
  shape: readonly number[];
  ranges: Range[];
  outside: OutsideMode;
  /** Whether to compute in double precision whatever the arrays hold. */
  double: boolean;
  mayCompile: boolean;
  device: Device;
}

export type FixedUse = Extract<Use, Mention>;
export const fixedUses = ({ args }: LoopElement): FixedUse[] => args.flatMap(({ use }) => ('at' in use ? use : []));

/** A bare operand is broadcast: its last axes are the loop's, and an extent of 1 stands still. */
export function subscriptsOf({ subscripts, slot }: FixedUse, { layouts, shape }: Problem): Subscript[] {
  const own = layouts[slot].shape;
  const first = shape.length - own.length;
  return (
    subscripts ??
    own.map((extent, axis) => ({ axis: extent === shape[first + axis] ? first + axis : undefined, offset: 0 }))
  );
}

function signatureOf(problem: Problem): Signature {
  const { body, layouts, shape, outside, double } = problem;
  const { given, slots, ranges } = problem.operands;
  const operands = given.map(({ kind, dtype }, slot): OperandType => {
    const operandLayout = layouts[slot] as OperandLayout | undefined;
    const range = WHOLE_RANGES[ranges[slot]] as (typeof WHOLE_RANGES)[0] | undefined;
    const overlaps = (other: OperandLayout | undefined, at: number): boolean =>
      at !== slot &&
      operandLayout?.family !== undefined &&
      other?.family === operandLayout.family &&
      mayOverlap(operandLayout.place, other.place);
    return {
      name: body.names[slots.indexOf(slot)].name,
      kind,
      item: ITEMS[dtype],
      unsigned: isUnsigned(given[slot]),
      bounds: range && { low: range.low, high: range.high, exact: dtype === 'int64' ? 64 : 0 },
      overlaps: layouts.flatMap((other, at) => (overlaps(other, at) ? at : [])),
      rank: operandLayout?.shape.length ?? 0,
      alongRows: !!operandLayout?.shape.length && (operandLayout.shape.at(-1) !== 1 || shape.at(-1) === 1),
      spread: !!operandLayout && isSpread(operandLayout.owners ?? operandLayout.layout),
      computedReads: false,
      computedWrites: false,
    };
  });
  const floating = operands.filter(({ kind, item }) => kind === 'array' && item.element.startsWith('f'));
  return {
    slots: body.names.flatMap(({ name }, i) => (slots[i] < 0 ? [] : [[name, slots[i]]])),
    operands,
    rank: shape.length,
    outside,
    single: !double && floating.every(({ item }) => item.element === 'f32'),

    indexBound: Math.max(...shape) > SHORT_AXIS ? 2 ** 48 : SHORT_AXIS,
    guarded: false,
  };
}

function checkBare(use: FixedUse, name: string, { body, layouts, shape }: Problem): void {
  const own = layouts[use.slot].shape;
  const both = `${name} is ${formatShape(own)}, but the loop runs over ${formatShape(shape)}`;
  if (use.kind === 'element' && use.written !== undefined && !sameList(own, shape))
    throw errorAt(
      ShapeError,
      body.text,
      use.written,
      `${both}, so it cannot be assigned. Accumulate with subscripts, as in ${name}[i] += x.`,
    );
  if (
    own.length > shape.length ||
    own.some((extent, axis) => extent !== 1 && extent !== shape[shape.length - own.length + axis])
  )
    throw errorAt(
      ShapeError,
      body.text,
      use.at,
      `${both}. Their last axes must be equal or 1; otherwise give it subscripts.`,
    );
}

export const outOfRange = (name: string, axis: number, value: number, shape: readonly number[]): string =>
  `${name} gets the subscript ${value} on axis ${axis}, but is ${formatShape(shape)}. Keep it inside, or say what lies beyond with options.outside.`;

/** The first subscript that leaves the operand, if any does. */
function escapeOf(use: FixedUse, { layouts, ranges }: Problem): { axis: number; value: number } | undefined {
  if (ranges.some(({ count }) => count === 0)) return undefined;
  for (const [axis, { axis: along, offset }] of use.subscripts?.entries() ?? []) {
    const { start, step, count } = along === undefined ? { start: 0, step: 0, count: 1 } : ranges[along];
    const value = [start + offset, start + (count - 1) * step + offset].find(
      (end) => end < 0 || end >= layouts[use.slot].shape[axis],
    );
    if (value !== undefined) return { axis, value };
  }
  return undefined;
}

/** Throws what the shapes make certain, and notes in the signature what they leave for the kernel to check. */
function refine(signature: Signature, element: LoopElement, problem: Problem): void {
  const { body, layouts, outside, shape } = problem;
  for (const use of fixedUses(element)) {
    const operand = signature.operands[use.slot];
    const own = layouts[use.slot].shape;
    if (!use.subscripts) checkBare(use, operand.name, problem);
    const escape = escapeOf(use, problem);
    const isError = outside === 'error' || (outside !== 'number' && own.includes(0));
    if (escape && isError && !use.conditional)
      throw errorAt(ShapeError, body.text, use.at, outOfRange(operand.name, escape.axis, escape.value, own));
    if (use.kind === 'contribution') {
      const others = element.args.filter(
        (arg) => 'slot' in arg.use && arg.use.slot === use.slot && isAccumulating(arg.use),
      );
      operand.computedWrites ||= !!escape || others.length > 1;
    } else if (escape) {
      signature.guarded ||= isError;
      operand.computedReads ||=
        outside === 'periodic' &&
        subscriptsOf(use, problem).some(({ axis }, d) => axis !== undefined && shape[axis] > MAX_WRAPS * own[d]);
    }
  }
}

const isAccumulating = (use: Use): boolean =>
  use.kind === 'contribution' || use.kind === 'partial' || (use.kind === 'log' && use.part === 'targets');

const elementsOf = remembered((_: Body) => new Cache<LoopElement>(64));
const elementFor = (body: Body, signature: Signature): LoopElement =>
  elementsOf(body).get(JSON.stringify(signature), () => lowerBody(body, signature));

export function checkedElement(problem: Problem): { element: LoopElement; signature: Signature } {
  const signature = signatureOf(problem);
  refine(signature, elementFor(problem.body, signature), problem);
  return { element: elementFor(problem.body, signature), signature };
}
