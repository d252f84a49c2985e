// Elementwise nodes: broadcasting, conversions, and the checks that all operations share.
import type { Communicator } from '../../src/comm/communicator.js';
import { type Formula, select } from '../../src/compiler/loops/build.js';
import { isBig, limitsOf } from '../../src/memory/items.js';
import { DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { sameList } from '../../src/support/lists.js';
import { type Dtype, DTYPE_NUMBERS, isComplex, ITEMS, realOf } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { formulaOf } from './indices.js';
import {
  type Bind,
  checkedSize,
  depthAbove,
  halfAxisAmong,
  makeNode,
  MAX_DEPTH,
  NO_AXES,
  type Node,
  type NodeOf,
  type Requirement,
  scalarNode,
  siteHere,
  structureOf,
} from './node.js';
import { levelOf, resultTypeOf } from './promotion.js';

function broadcastPair(call: string, a: readonly number[], b: readonly number[]): readonly number[] {
  if (a === b || b.length === 0 || sameList(a, b)) return a;
  if (a.length === 0) return b;
  const length = Math.max(a.length, b.length);
  const shape: number[] = [];
  for (let back = length; back > 0; back--) {
    const x = back > a.length ? 1 : a[a.length - back];
    const y = back > b.length ? 1 : b[b.length - back];
    if (x !== y && x !== 1 && y !== 1)
      throw new ShapeError(
        `${call}: ${formatShape(a)} and ${formatShape(b)} do not broadcast. From the last axis back, extents must be equal or 1.`,
      );
    shape.push(x === 1 ? y : x);
  }
  return shape;
}

export const broadcastShape = (call: string, shapes: readonly (readonly number[])[]): readonly number[] =>
  shapes.reduce((a, b) => broadcastPair(call, a, b), NO_AXES);

/** What all maps of one structure have in common. The result of the formula is converted to `dtype`. */
interface Mapping {
  hash: number;
  name: string;
  dtype: Dtype;
  formula: NodeOf<'map'>['formula'];
  cost: number;
}

function mappingOf(name: string, dtype: Dtype, formula: Mapping['formula'], cost: number, details?: string): Mapping {
  return { name, dtype, formula, cost, hash: structureOf(name, dtype, details) };
}

function applyMapping({ name, dtype, formula, cost, hash }: Mapping, inputs: readonly Node[]): Node {
  let shape = NO_AXES;
  let size = 1;
  let depth = 0;
  let hasHalfAxis = false;
  for (let i = 0; i < inputs.length; i++) {
    const input = inputs[i];
    const own = input.shape;
    if (input.depth >= depth) depth = input.depth + 1;
    if (own.length === 0) continue;
    hasHalfAxis ||= input.halfAxis !== undefined;
    const both = shape.length === 0 ? own : broadcastPair(name, shape, own);
    if (both !== shape) size = both === own ? input.size : checkedSize(name, both);
    shape = both;
  }
  return {
    kind: 'map',
    name,
    dtype,
    shape,
    inputs,
    size,
    hash,
    depth: depth > MAX_DEPTH ? depthAbove(name, inputs) : depth,
    numbers: undefined,
    halfAxis: hasHalfAxis ? halfAxisAmong(inputs, shape) : undefined,
    visit: 0,
    number: 0,
    place: 0,
    formula,
    cost,
    team: undefined,
  };
}

/** Any number in the formula that may differ between calls must be among the `details`. */
export const mapNode = (
  name: string,
  dtype: Dtype,
  inputs: readonly Node[],
  formula: Mapping['formula'],
  cost = 1,
  details?: string,
): Node => applyMapping(mappingOf(name, dtype, formula, cost, details), inputs);

const itself = ([x]: Formula[]): Formula => x;

/** Whether an integer type has room for a whole number. */
export function holds(dtype: Dtype, value: number | bigint): boolean {
  const { element } = ITEMS[dtype];
  const [low, high] = limitsOf(element);
  return value >= low && (isBig(element) ? value < high : value <= high);
}

/** A number of JavaScript's must fit. Other values convert as a typed array's do. */
export function convertNode(call: string, x: Node, dtype: Dtype): Node {
  if (x.dtype === dtype && x.kind !== 'scalar') return x;
  if (x.kind === 'scalar' && x.weak && dtype === 'float64' && x.dtype === 'int64') return scalarNode(x.value, dtype);
  if (x.kind === 'scalar' && x.weak && levelOf(x.dtype) <= levelOf(dtype)) {
    const { value } = x;
    if (levelOf(dtype) === 1 && typeof value !== 'boolean' && !holds(dtype, value as number))
      throw new DtypeError(`${call}: ${show(value)} does not fit ${dtype}. Convert the array with np.astype first.`);
    return scalarNode(value, dtype);
  }
  if (x.dtype === dtype) return x;
  if (isComplex(x.dtype) && !isComplex(dtype) && dtype !== 'bool')
    throw new DtypeError(`${call}: ${x.dtype} does not fit ${dtype}. Take np.real or np.abs of it first.`);
  return applyMapping((conversions[DTYPE_NUMBERS[dtype]] ??= mappingOf('astype', dtype, itself, 0)), [x]);
}

const conversions: Mapping[] = [];

/** The same values, with a team or owners of their own. */
export const assignOwners = (
  x: Node,
  team?: Communicator,
  owners?: (team: Communicator) => Layout,
  details = '',
): Node => makeNode('place', x.dtype, x.shape, [x], { kind: 'map', formula: itself, cost: 0, team, owners }, details);

/** The same values. Evaluating one for which `holds` is false is an error on every rank, and gives 0 meanwhile. */
export function checkedNode(name: string, x: Node, requirement: Omit<Requirement, 'site'>, numbers?: number[]): Node {
  const { holds, errorOf } = requirement;
  const formula: Mapping['formula'] = ([value], _bind, _indices, sizes) => select(holds(value, sizes), value, 0);
  const kind = { kind: 'map', formula, cost: 2, requirement: { holds, errorOf, site: siteHere(x.size) } } as const;
  return makeNode(name, x.dtype, x.shape, [x], kind, undefined, numbers);
}

const firstIndex: Mapping['formula'] = (_values, _bind, [index]) => formulaOf(index);

/** The indices of a vector. */
export const iota = (length: number): Node =>
  makeNode('arange', 'int64', [length], [], { kind: 'map', formula: firstIndex, cost: 0 }, undefined, []);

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
  /** What it has become for the types that it has met. It must then always have one name. */
  recipes?: Map<number, Recipe>;
}

interface Recipe {
  inputTypes: Dtype[];
  mapping: Mapping;
}

export function checkTakes(call: string, dtype: Dtype, takes: keyof typeof TAKES): void {
  const level = levelOf(dtype);
  const [low, high] = TAKES[takes];
  if (level >= low && level <= high) return;
  const fix = isComplex(dtype) ? 'Take np.real or np.abs first' : 'Convert with np.astype first';
  throw new DtypeError(`${call} takes ${takes === 'reals' ? 'real numbers' : takes}, not ${dtype}. ${fix}.`);
}

function recipeFor(name: string, operation: Operation, operands: readonly Node[]): Recipe {
  const { takes = 'any', computes, gives, mixes, cost = 1, formula } = operation;
  const common = resultTypeOf(operands);
  checkTakes(name, common, takes);
  const dtype = computes?.(common) ?? common;
  return {
    inputTypes: operands.map((x) => (mixes && isComplex(dtype) && !isComplex(x.dtype) ? realOf(dtype) : dtype)),
    mapping: mappingOf(
      name,
      gives?.(dtype) ?? dtype,
      (values, bind) => formula(values, dtype, bind),
      cost * ITEMS[dtype].parts,
    ),
  };
}

/** It takes over the list. */
export function applyFormula(name: string, operation: Operation, operands: Node[]): Node {
  let types = 0;
  for (let i = 0; i < operands.length; i++) {
    const x = operands[i];
    types = 32 * types + 2 * DTYPE_NUMBERS[x.dtype] + (x.kind === 'scalar' && x.weak ? 1 : 0);
  }
  const recipes = (operation.recipes ??= new Map<number, Recipe>());
  let recipe = recipes.get(types);
  if (!recipe) recipes.set(types, (recipe = recipeFor(name, operation, operands)));
  const { inputTypes } = recipe;
  for (let i = 0; i < operands.length; i++) {
    const x = operands[i];
    if (x.dtype !== inputTypes[i]) operands[i] = convertNode(name, x, inputTypes[i]);
  }
  return applyMapping(recipe.mapping, operands);
}

/** A number that is part of a plan. */
export const literalNode = (value: number | boolean, dtype: Dtype): Node =>
  mapNode('literal', dtype, [], () => value, 0, String(value));
