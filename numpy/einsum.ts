// Einstein's sums. Operands are contracted two at a time, the cheapest pair first, and each pair is a product of matrices.
import { matmulNode } from '../linalg/matmul-node.js';
import { type Index, indexAt } from '../pgas/graph/indices.js';
import { convertNode } from '../pgas/graph/maps.js';
import type { Node } from '../pgas/graph/node.js';
import { multiplyNodes } from '../pgas/graph/operators.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { resultTypeOf } from '../pgas/graph/promotion.js';
import { insertAxes, permutedNode, reshapedNode, viewNode } from '../pgas/graph/views.js';
import { MAX_DIMENSIONS } from '../pgas/layout/shape.js';
import type { Operand } from '../pgas/operand-types.js';
import { type ArrayOrValue, expressionOf, nodeOf } from '../pgas/tensor.js';
import { checkOptions } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { product, times } from '../src/support/lists.js';
import { isOptions } from './define.js';
import type { CommonOfAll } from './manipulation.js';

const MAX_OPERANDS = 64;
const MAX_SUBSCRIPT_CHARACTERS = 1024;

/** A letter, or for the axes of an ellipsis their number from the last. */
type Label = string | number;

interface Factor {
  node: Node;
  labels: Label[];
}

const TERM = /^([a-zA-Z]*)(\.\.\.)?([a-zA-Z]*)$/;

/** An ellipsis stands for the axes that `spareOf` gives for the number of letters. */
function labelsOf(term: string, spareOf: (letters: number) => number): Label[] {
  const match = TERM.exec(term);
  if (!match)
    throw new ArgumentError(
      `einsum: ${show(term)} is not a list of subscripts. Use letters and at most one "...", as in 'ij,jk->ik'.`,
    );
  const [, before, ellipsis, after] = match;
  const spare = ellipsis ? spareOf(before.length + after.length) : 0;
  return [...before, ...times(spare, (i) => spare - i), ...after];
}

function parse(subscripts: string, nodes: readonly Node[]): [factors: Factor[], output: Label[]] {
  const [left, right, ...more] = subscripts.replace(/\s/g, '').split('->') as [string, string?];
  const terms = left.split(',');
  if (more.length > 0 || terms.length !== nodes.length)
    throw new ArgumentError(
      `einsum: ${show(subscripts)} does not suit ${nodes.length} operands. Give subscripts for each, as in 'ij,jk->ik'.`,
    );
  const factors = nodes.map((node, i) => {
    const labels = labelsOf(terms[i], (letters) => Math.max(0, node.shape.length - letters));
    if (labels.length === node.shape.length) return { node, labels };
    throw new ShapeError(
      `einsum: operand ${i + 1} is ${formatShape(node.shape)}, but its subscripts are ${show(terms[i])}. Give one for each axis.`,
    );
  });
  const all = factors.flatMap(({ labels }) => labels);
  const spare = Math.max(0, ...all.filter((label) => typeof label === 'number'));
  const single = all.filter((label) => typeof label === 'string' && all.indexOf(label) === all.lastIndexOf(label));
  const output = labelsOf(right ?? `...${single.sort().join('')}`, () => spare);
  const odd = output.find((label, i) => !all.includes(label) || output.indexOf(label) < i);
  if (odd !== undefined)
    throw new ArgumentError(`einsum: the result's subscript ${show(odd)} must occur there once, and in some operand.`);
  if (spare > 0 && !output.includes(1))
    throw new ArgumentError('einsum: the operands have axes under "...", but the result has none. Add "..." to it.');
  return [factors, output];
}

function extentsOf(factors: readonly Factor[]): Map<Label, number> {
  const extents = new Map<Label, number>();
  for (const { node, labels } of factors)
    for (const [axis, label] of labels.entries()) {
      const extent = node.shape[axis];
      const known = extents.get(label) ?? 1;
      if ((known !== extent && known !== 1 && extent !== 1) || node.shape[labels.indexOf(label)] !== extent)
        throw new ShapeError(
          `einsum: the axes under ${show(typeof label === 'string' ? label : '...')} have the extents ${known} and ${extent}. Make them equal.`,
        );
      extents.set(label, known === 1 ? extent : known);
    }
  return extents;
}

/** The diagonal where a label repeats, and without the axes that are broadcast. */
function withDistinctLabels({ node, labels }: Factor, extents: Map<Label, number>): Factor {
  const kept = [...new Set(labels)].filter((label) => node.shape[labels.indexOf(label)] === extents.get(label));
  if (kept.length === labels.length) return { node, labels };
  const from = kept.map((label) => labels.indexOf(label));
  const sources = labels.map((label) => kept.indexOf(label));
  const indices = (outer: Index[]): Index[] => sources.map((axis) => (axis < 0 ? indexAt(0) : outer[axis]));
  return {
    node: viewNode(
      'diagonal',
      node,
      from.map((axis) => node.shape[axis]),
      from,
      indices,
      sources.join(),
    ),
    labels: kept,
  };
}

function sumAllBut({ node, labels }: Factor, needed: readonly Label[]): Factor {
  const axes = [...labels.keys()].filter((axis) => !needed.includes(labels[axis]));
  return {
    node: axes.length ? reducedNode('einsum', 'sum', node, axes) : node,
    labels: labels.filter((label) => needed.includes(label)),
  };
}

/** Its axes in this order, with an extent of 1 for each label that it lacks. */
function arrange({ node, labels }: Factor, order: readonly Label[]): Node {
  const own = order.filter((label) => labels.includes(label));
  const lacking = [...order.keys()].filter((axis) => !labels.includes(order[axis]));
  return insertAxes(
    permutedNode(
      node,
      own.map((label) => labels.indexOf(label)),
    ),
    lacking,
  );
}

const unionOf = (a: Factor, b: Factor): Label[] => [...new Set([...a.labels, ...b.labels])];

class Contraction {
  constructor(
    private readonly extents: Map<Label, number>,
    private readonly output: readonly Label[],
  ) {}

  private shapeOf(labels: readonly Label[]): number[] {
    return labels.map((label) => this.extents.get(label) as number);
  }

  private sizeOf(labels: readonly Label[]): number {
    return product(this.shapeOf(labels));
  }

  /** The labels that must outlast the factors which are `taken`. */
  private neededAfter(factors: readonly Factor[], ...taken: Factor[]): Label[] {
    return [...this.output, ...factors.flatMap((factor) => (taken.includes(factor) ? [] : factor.labels))];
  }

  private contract(a: Factor, b: Factor, needed: readonly Label[]): Factor {
    const shared = a.labels.filter((label) => b.labels.includes(label));
    const stack = shared.filter((label) => needed.includes(label));
    const inner = shared.filter((label) => !needed.includes(label));
    const [rows, columns] = [a, b].map(({ labels }) => labels.filter((label) => !shared.includes(label)));
    const all = a.node.size >= b.node.size ? unionOf(a, b) : unionOf(b, a);
    const isThin = [rows, inner, columns].some((labels) => this.sizeOf(labels) === 1);
    if (isThin && all.length <= MAX_DIMENSIONS)
      return sumAllBut({ node: multiplyNodes(arrange(a, all), arrange(b, all)), labels: all }, needed);
    const matricesOf = (factor: Factor, down: Label[], across: Label[]): Node =>
      reshapedNode(
        arrange(factor, [...stack, ...down, ...across]),
        (stack.length ? [stack, down, across] : [down, across]).map((labels) => this.sizeOf(labels)),
      );
    const labels = [...stack, ...rows, ...columns];
    const result = matmulNode('einsum', matricesOf(a, rows, inner), matricesOf(b, inner, columns));
    return { node: reshapedNode(result, this.shapeOf(labels)), labels };
  }

  /** The pair whose result is smallest beside the two, and of those the one with the fewest products. Outer products come last. */
  private bestPair(factors: readonly Factor[]): [Factor, Factor] {
    const pairs = factors.flatMap((a, i) => factors.slice(i + 1).map((b): [Factor, Factor] => [a, b]));
    const costs = pairs.map(([a, b]) => {
      const all = unionOf(a, b);
      const needed = this.neededAfter(factors, a, b);
      const isOuter = all.length === a.labels.length + b.labels.length;
      return [
        Number(isOuter),
        this.sizeOf(all.filter((label) => needed.includes(label))) - a.node.size - b.node.size,
        this.sizeOf(all),
      ];
    });
    const isCheaper = (a: number[], b: number[]): boolean => (a.map((cost, i) => cost - b[i]).find(Boolean) ?? 0) < 0;
    return pairs[costs.reduce((best, cost, i) => (isCheaper(cost, costs[best]) ? i : best), 0)];
  }

  of(given: readonly Factor[]): Node {
    let factors = given.map((factor) => sumAllBut(factor, this.neededAfter(given, factor)));
    while (factors.length > 1) {
      const [a, b] = this.bestPair(factors);
      factors = [
        ...factors.filter((factor) => factor !== a && factor !== b),
        this.contract(a, b, this.neededAfter(factors, a, b)),
      ];
    }
    return arrange(factors[0], this.output);
  }
}

/** As in `einsum('ij,jk->ik', a, b)`. It always chooses the order of its products, so NumPy's option `optimize` changes nothing. */
export function einsum<const List extends readonly Operand[]>(
  subscripts: string,
  ...operands: List
): ArrayOrValue<CommonOfAll<List>>;
export function einsum(subscripts: string, ...args: unknown[]): unknown {
  if (isOptions(args.at(-1))) checkOptions('einsum', args.pop(), { known: ['optimize'] });
  if (typeof subscripts !== 'string' || subscripts.length > MAX_SUBSCRIPT_CHARACTERS)
    throw new ArgumentError(
      `einsum: the subscripts come first, as a text of at most 1,024 characters such as 'ij,jk->ik', not ${show(subscripts)}.`,
    );
  checkInteger('einsum: the number of operands', args.length, 1, MAX_OPERANDS);
  const nodes = args.map((x) => nodeOf('einsum', x));
  const dtype = resultTypeOf(nodes);
  const [factors, output] = parse(
    subscripts,
    nodes.map((x) => convertNode('einsum', x, dtype)),
  );
  const extents = extentsOf(factors);
  return expressionOf(
    new Contraction(extents, output).of(factors.map((factor) => withDistinctLabels(factor, extents))),
  );
}
