// The methods of arrays that give a new array. Each checks its arguments, and evaluates a graph of a few nodes.
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { checkDtype, checkOrdered, type Dtype, type Value } from '../layout/dtypes.js';
import { checkedAxes, checkedAxis } from '../layout/shape.js';
import { blockLayout } from '../layout/templates.js';
import { layoutLike } from '../moves/copies.js';
import type { Storage } from '../moves/storage.js';
import { textOf, type View } from '../moves/view.js';
import { evaluate } from './evaluate.js';
import { assignOwners, convertNode } from './maps.js';
import { arrayNode, type Node, scalarNode, sizeOf } from './node.js';
import { averageNode, reducedNode, scannedNode, sortedNode } from './primitives.js';
import { sumTypeOf } from './promotion.js';
import { meanOver } from './reductions.js';
import { rootOf } from './survey.js';

async function arrayOf(call: string, node: Node): Promise<Storage> {
  const [storage] = await evaluate(call, [rootOf(node, undefined, true)]);
  return storage as Storage;
}

function nodeFor(call: string, view: View): Node {
  view.storage.check(call);
  return arrayNode(view);
}

export function convert(view: View, dtype: Dtype): Promise<Storage> {
  const x = nodeFor('astype', view);
  checkDtype('astype', dtype);
  return arrayOf(`astype(${textOf(view)}, ${dtype})`, convertNode('astype', x, dtype));
}

/** It is in double precision, whatever the elements are. */
export async function meanOfAll(view: View): Promise<Value> {
  const x = nodeFor('mean', view);
  const node = averageNode('mean', x, [...x.shape.keys()], scalarNode(sizeOf(x), 'float64'));
  return (await evaluate(`mean(${textOf(view)})`, [rootOf(node)]))[0] as Value;
}

/** The remaining axes keep their owners, unless that would leave the result replicated. */
export function reduceAlong(name: 'sum' | 'mean' | 'min' | 'max', view: View, given: unknown): Promise<Storage> {
  const x = nodeFor(name, view);
  const axes = checkedAxes(name, x.shape.length, given);
  if (name === 'min' || name === 'max') checkOrdered(name, x);
  const node =
    name === 'mean'
      ? meanOver(name, x, { axes })
      : reducedNode(name, name, name === 'sum' ? convertNode(name, x, sumTypeOf(x.dtype)) : x, axes);
  const owners = layoutLike(view);
  const keepsOwners = axes.every((axis) => owners.ranksAlong(axis) === 1);
  return arrayOf(`${name}(${textOf(view)}, along ${axes.join(', ')})`, keepsOwners ? node : inBlocks(node));
}

const inBlocks = (node: Node): Node =>
  assignOwners(node, undefined, (team) => blockLayout(team, node.dtype, node.shape), 'blocks');

export function cumulativeSum(view: View, given?: number): Promise<Storage> {
  const x = nodeFor('cumsum', view);
  if ((given === undefined || given === null) && x.shape.length !== 1)
    throw new ArgumentError(`cumsum: the array is ${formatShape(x.shape)}. Say along which axis, as in { axis: 0 }.`);
  const axis = checkedAxis('cumsum', x.shape.length, given ?? 0);
  return arrayOf(
    `cumsum(${textOf(view)}, along ${axis})`,
    scannedNode('cumsum', 'sum', convertNode('cumsum', x, sumTypeOf(x.dtype)), axis),
  );
}

export function sort(name: 'sort' | 'argsort', view: View): Promise<Storage> {
  const x = nodeFor(name, view);
  checkOrdered(name, x);
  if (x.shape.length !== 1)
    throw new ShapeError(
      `${name}: only a vector is sorted, and this is ${formatShape(x.shape)}. Use np.${name} to sort along an axis.`,
    );
  const isInBlocks = layoutLike(view).sameAs(blockLayout(view.storage.team, x.dtype, x.shape));
  return arrayOf(`${name}(${textOf(view)})`, sortedNode(name, isInBlocks ? x : inBlocks(x)));
}
