// Elementwise nodes: broadcasting, conversions, and the checks that all operations share.
import type { Communicator } from '../../src/comm/communicator.js';
import { type Formula, select } from '../../src/compiler/loops/build.js';
import { DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { isBig, limitsOf } from '../../src/memory/items.js';
import { sameList, times } from '../../src/support/lists.js';
import { type Dtype, isComplex, ITEMS, realOf } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { formulaOf } from './indices.js';
import {
  type Bind,
  makeNode,
  NO_AXES,
  type Node,
  type NodeOf,
  type Requirement,
  scalarNode,
  siteHere,
} from './node.js';
import { levelOf, resultTypeOf } from './promotion.js';

export function broadcastShape(call: string, shapes: readonly (readonly number[])[]): readonly number[] {
  return shapes.reduce((a, b) => {
    if (b.length === 0 || sameList(a, b)) return a;
    if (a.length === 0) return b;
    const length = Math.max(a.length, b.length);
    return times(length, (axis) => {
      const [x = 1, y = 1] = [a[axis + a.length - length], b[axis + b.length - length]];
      if (x === y || x === 1 || y === 1) return x === 1 ? y : x;
      throw new ShapeError(
        `${call}: ${formatShape(a)} and ${formatShape(b)} do not broadcast. From the last axis back, extents must be equal or 1.`,
      );
    });
  }, NO_AXES);
}

/** The result of the formula is converted to `dtype`. */
export function mapNode(
  name: string,
  dtype: Dtype,
  inputs: readonly Node[],
  formula: NodeOf<'map'>['formula'],
  cost = 1,
  details?: string | number,
): Node {
  return makeNode(
    name,
    dtype,
    broadcastShape(
      name,
      inputs.map(({ shape }) => shape),
    ),
    inputs,
    { kind: 'map', formula, cost },
    details,
  );
}

const itself = ([x]: Formula[]): Formula => x;

/** Whether an integer type has room for a whole number. */
export function holds(dtype: Dtype, value: number | bigint): boolean {
  const { element } = ITEMS[dtype];
  const [low, high] = limitsOf(element);
  return value >= low && (isBig(element) ? value < high : value <= high);
}

/** A number of JavaScript's must fit. Other values convert as a typed array's do. */
export function convertNode(call: string, x: Node, dtype: Dtype): Node {
  if (x.kind === 'scalar' && x.weak && levelOf(x.dtype) <= levelOf(dtype)) {
    const { value } = x;
    if (levelOf(dtype) === 1 && typeof value !== 'boolean' && !holds(dtype, value as number))
      throw new DtypeError(`${call}: ${show(value)} does not fit ${dtype}. Convert the array with np.astype first.`);
    return scalarNode(value, dtype);
  }
  if (x.dtype === dtype) return x;
  if (isComplex(x.dtype) && !isComplex(dtype) && dtype !== 'bool')
    throw new DtypeError(`${call}: ${x.dtype} does not fit ${dtype}. Take np.real or np.abs of it first.`);
  return mapNode('astype', dtype, [x], itself, 0);
}

/** The same values, with a team or owners of their own. */
export const assignOwners = (
  x: Node,
  team?: Communicator,
  owners?: (team: Communicator) => Layout,
  details = '',
): Node => makeNode('place', x.dtype, x.shape, [x], { kind: 'map', formula: itself, cost: 0, team, owners }, details);

/** The same values. Evaluating one for which `holds` is false is an error on every rank, and gives 0 meanwhile. */
export function checkedNode(name: string, x: Node, requirement: Omit<Requirement, 'site'>, details?: number): Node {
  const formula = ([value]: Formula[]): Formula => select(requirement.holds(value), value, 0);
  const kind = { kind: 'map', formula, cost: 2, requirement: { ...requirement, site: siteHere() } } as const;
  return makeNode(name, x.dtype, x.shape, [x], kind, details);
}

/** The indices of a vector. */
export const iota = (length: number): Node =>
  makeNode('arange', 'int64', [length], [], { kind: 'map', formula: (_, __, [index]) => formulaOf(index), cost: 0 });

/** The kinds of number that an operation takes, by their `levelOf`. */
const TAKES = { any: [0, 3], numbers: [1, 3], reals: [0, 2], integers: [0, 1] } as const;

export interface Operation {
  takes?: keyof typeof TAKES;
  /** The type that it computes in, from that of its operands together. */
  computes?: (dtype: Dtype) => Dtype;
  /** The type of its result, from the one that it computes in. */
  gives?: (dtype: Dtype) => Dtype;
  /** Whether a real operand may stay real beside a complex one. */
  mixes?: boolean;
  /** In additions. */
  cost?: number;
  formula: (inputs: Formula[], dtype: Dtype, bind: Bind) => Formula;
}

export function checkTakes(call: string, dtype: Dtype, takes: keyof typeof TAKES): void {
  const level = levelOf(dtype);
  const [low, high] = TAKES[takes];
  if (level >= low && level <= high) return;
  const fix = isComplex(dtype) ? 'Take np.real or np.abs first' : 'Convert with np.astype first';
  throw new DtypeError(`${call} takes ${takes === 'reals' ? 'real numbers' : takes}, not ${dtype}. ${fix}.`);
}

export function applyFormula(
  name: string,
  { takes = 'any', computes, gives, mixes, cost = 1, formula }: Operation,
  operands: readonly Node[],
): Node {
  const common = resultTypeOf(operands);
  checkTakes(name, common, takes);
  const dtype = computes?.(common) ?? common;
  const inputs = operands.map((x) =>
    convertNode(name, x, mixes && isComplex(dtype) && !isComplex(x.dtype) ? realOf(dtype) : dtype),
  );
  return mapNode(
    name,
    gives?.(dtype) ?? dtype,
    inputs,
    (values, bind) => formula(values, dtype, bind),
    cost * ITEMS[dtype].parts,
  );
}

/** A number that is part of a plan. */
export const literalNode = (value: number | boolean, dtype: Dtype): Node =>
  mapNode('literal', dtype, [], () => value, 0, String(value));
