// Checks a body against the shapes of its operands, and finds the kernel for their types.
import type { Group, LoopElement, Mention, OperandType, Signature, Use } from '../../../src/compiler/loops/element.js';
import { axesIn, type Form, numbersIn } from '../../../src/compiler/loops/forms.js';
import { lowerBody } from '../../../src/compiler/loops/lower.js';
import type { Subscript } from '../../../src/compiler/loops/quantities.js';
import { type Body, errorAt } from '../../../src/compiler/loops/syntax.js';
import type { Device } from '../../../src/device/device.js';
import { isFloating, signedItem } from '../../../src/memory/items.js';
import { Cache, memoize } from '../../../src/support/cache.js';
import { ShapeError } from '../../../src/support/errors.js';
import { formatShape } from '../../../src/support/format.js';
import { sameList } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import type { Range } from '../../layout/index-sets.js';
import type { Layout, Ranks } from '../../layout/layout.js';
import { mayOverlap, type Place, shapeOf, wholeOf } from '../../layout/place.js';
import { isCyclic, isSpread, ownersOf } from '../../layout/sections.js';
import { blockLayout, replicatedLayout } from '../../layout/templates.js';
import { type Given, type OperandKind, type Operands, WHOLE_RANGES } from './operands.js';
import { modeOf, type Outside, rulesFor } from './outside.js';
import type { Space } from './space.js';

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
export const MAX_WRAPS = 8;
/** Products of two indices up to this fit a double. */
export const SHORT_AXIS = 2 ** 24;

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
  operands: Omit<Operands, 'given'> & { given: OperandKind[] };
  /** Numbers have none. */
  layouts: OperandLayout[];
  shape: readonly number[];
  ranges: Range[];
  outside?: Outside;
  along?: number;
  /** Whether to compute in double precision whatever the arrays hold. */
  double: boolean;
  mayCompile: boolean;
  unitRows?: number;
  device: Device;
}

/** All that a kernel depends on. */
export type TypedLoop = Pick<Problem, 'body' | 'operands' | 'layouts' | 'shape' | 'outside' | 'along' | 'double'>;

export type FixedUse = Extract<Use, Mention>;
export const fixedUses = ({ args }: LoopElement): FixedUse[] => args.flatMap(({ use }) => ('at' in use ? use : []));

/** A bare operand is broadcast: its last axes are the loop's, and an extent of 1 stands still. */
export function subscriptsOf({ subscripts, slot }: FixedUse, { layouts, shape }: TypedLoop): Subscript[] {
  const own = layouts[slot].shape;
  const first = shape.length - own.length;
  return (
    subscripts ??
    own.map((extent, axis) => ({ axis: extent === shape[first + axis] ? first + axis : undefined, offset: 0 }))
  );
}

export function signatureOf(problem: TypedLoop): Signature {
  const { body, layouts, shape, outside, along, double } = problem;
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
      item: signedItem(ITEMS[dtype]),
      unsigned: given[slot].unsigned,
      bounds: range && { low: range.low, high: range.high, exact: dtype === 'int64' ? 64 : 0 },
      overlaps: layouts.flatMap((other, at) => (overlaps(other, at) ? at : [])),
      rank: operandLayout?.shape.length ?? 0,
      alongRows: !!operandLayout?.shape.length && (operandLayout.shape.at(-1) !== 1 || shape.at(-1) === 1),
      outside: rulesFor(outside, operandLayout?.shape.length ?? 0, along).map(modeOf),
      computedReads: false,
      computedWrites: false,
    };
  });
  const floating = operands.filter(({ kind, item }) => kind === 'array' && isFloating(item.element));
  return {
    slots: body.names.flatMap(({ name }, i) => (slots[i] < 0 ? [] : [[name, slots[i]]])),
    operands,
    rank: shape.length,
    along,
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

/** The subscripts that leave the operand, one for each axis that has any. */
function escapesOf(use: FixedUse, { layouts, ranges }: Problem): { axis: number; value: number }[] {
  if (ranges.some(({ count }) => count === 0)) return [];
  return (use.subscripts ?? []).flatMap(({ axis: along, offset }, axis) => {
    const { start, step, count } = along === undefined ? { start: 0, step: 0, count: 1 } : ranges[along];
    const value = [start + offset, start + (count - 1) * step + offset].find(
      (end) => end < 0 || end >= layouts[use.slot].shape[axis],
    );
    return value === undefined ? [] : { axis, value };
  });
}

function checkLines({ slot, mentions }: Group, name: string, { body, layouts, shape, along = 0 }: Problem): void {
  const own = layouts[slot].shape;
  if (sameList(own.toSpliced(along, 1), shape)) return;
  throw errorAt(
    ShapeError,
    body.text,
    mentions[0],
    `${name} is ${formatShape(own)}, but the loop runs over ${formatShape(shape)} lines along axis ${along}, so it cannot be assigned. Pass a section that has those lines.`,
  );
}

/** Throws what the shapes make certain, and notes in the signature what they leave for the kernel to check. */
function refine(signature: Signature, element: LoopElement, problem: Problem): void {
  const { body, layouts, shape } = problem;
  for (const group of element.groups)
    if (group.role === 'lines') checkLines(group, signature.operands[group.slot].name, problem);
  for (const use of fixedUses(element)) {
    const operand = signature.operands[use.slot];
    const own = layouts[use.slot].shape;
    if (!use.subscripts) checkBare(use, operand.name, problem);
    const { outside } = operand;
    const escapes = escapesOf(use, problem);
    const error = escapes.find(
      ({ axis }) => outside[axis] === 'error' || (outside[axis] !== 'number' && own[axis] === 0),
    );
    if (error && !use.conditional)
      throw errorAt(ShapeError, body.text, use.at, outOfRange(operand.name, error.axis, error.value, own));
    if (use.kind === 'contribution') {
      const others = element.args.filter(
        (arg) =>
          'slot' in arg.use &&
          arg.use.slot === use.slot &&
          (arg.use.kind === 'contribution' || arg.use.kind === 'origin'),
      );
      operand.computedWrites ||= escapes.length > 0 || others.length > 1;
    } else if (escapes.length) {
      signature.guarded ||= !!error;
      operand.computedReads ||= subscriptsOf(use, problem).some(
        ({ axis }, d) => outside[d] === 'periodic' && axis !== undefined && shape[axis] > MAX_WRAPS * own[d],
      );
    }
  }
}

const elementsOf = memoize((_: Body) => new Cache<LoopElement>(64));
export const elementFor = (body: Body, signature: Signature): LoopElement =>
  elementsOf(body).get(JSON.stringify(signature), () => lowerBody(body, signature));

/** A loop as far as it depends on no number's value. Its computed subscripts are all checked in full. */
export interface Analysis {
  problem: Problem;
  signature: Signature;
  element: LoopElement;
  space: Space;
  /** The numbers in the forms of its subscripts and scratch vectors, and those of them that can decide what travels. */
  numbers: number[];
  sharedNumbers: number[];
}

export const isSpreadOperand = ({ owners, layout }: OperandLayout): boolean => isSpread(owners ?? layout);

/** A section without owners of its own is taken to be spread along all axes, if its array is along any. */
export const isSpreadAlong = ({ owners, layout }: OperandLayout, axis: number): boolean =>
  owners ? owners.ranksAlong(axis) > 1 : isSpread(layout);

/** The loop's axis that all of a group's subscripts on one axis simply are, if the two have one extent. */
export function followedAxis({ slot, role, forms }: Group, d: number, { layouts, shape }: Problem): number | undefined {
  const [first] = forms[d];
  const follows =
    first?.kind === 'index' && forms[d].every((form) => form?.kind === 'index' && form.axis === first.axis);
  return follows && role !== 'accumulated' && layouts[slot].shape[d] === shape[first.axis] ? first.axis : undefined;
}

/** The loop keeps the owners of its target, unless a spread operand shifts along a cyclic axis. */
function spaceOf(owners: Layout, element: LoopElement, problem: Problem): Space {
  const { shape, ranges, layouts } = problem;
  const isShifted = (use: FixedUse): boolean =>
    subscriptsOf(use, problem).some(
      ({ axis, offset }, d) =>
        axis !== undefined && isCyclic(owners, axis) && (offset !== 0 || layouts[use.slot].shape[d] !== shape[axis]),
    );
  const strays = (group: Group): boolean =>
    group.forms.some(
      (forms, d) =>
        isSpreadAlong(layouts[group.slot], d) &&
        followedAxis(group, d, problem) === undefined &&
        forms.flatMap(axesIn).some((axis) => isCyclic(owners, axis)),
    );
  const shifts = fixedUses(element).some(isShifted) || element.groups.some(strays);
  return { layout: shifts ? blockLayout(owners.ranks, owners.dtype, shape) : owners, ranges };
}

/** `owners` say who runs each index. */
export function analyse(problem: Problem, owners: Layout): Analysis {
  const signature = signatureOf(problem);
  refine(signature, elementFor(problem.body, signature), problem);
  const element = elementFor(problem.body, signature);
  const numbersOf = (forms: (Form | undefined)[][]): number[] => [...new Set(forms.flat().flatMap(numbersIn))];
  return {
    problem,
    signature,
    element,
    space: spaceOf(owners, element, problem),
    numbers: numbersOf([
      ...element.groups.flatMap(({ forms }) => forms),
      ...element.scratch.map(({ lengths, subscripts }) => [...lengths, ...subscripts]),
    ]),
    sharedNumbers: numbersOf(
      element.groups.flatMap(({ slot, forms }) => (isSpreadOperand(problem.layouts[slot]) ? forms : [])),
    ),
  };
}

/** The slots whose own elements or lines the loop assigns. */
export const assignedSlots = (element: LoopElement): number[] => [
  ...fixedUses(element).flatMap((use) => ('written' in use ? use.slot : [])),
  ...element.groups.flatMap(({ slot, role }) => (role === 'lines' ? slot : [])),
];

/** Whether the loop assigns any of the operand's memory. */
export function isOverwritten(slot: number, element: LoopElement, { layouts }: Problem): boolean {
  const { family } = layouts[slot];
  return family !== undefined && assignedSlots(element).some((other) => layouts[other].family === family);
}
