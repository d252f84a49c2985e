// What arrays, sections and expressions have in common: operators that build expressions.
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { doneInTurn, resolvedInTurn } from '../src/support/event-loop.js';
import { formatShape, show } from '../src/support/format.js';
import { product } from '../src/support/lists.js';
import type { ElementType, MayHold, MeanType, SumType } from './array-types.js';
import type { GlobalArray } from './global-array.js';
import type { StoppedList } from './graph/direct/native.js';
import { evaluate, startEvaluation, withArraysFor } from './graph/evaluate.js';
import { assignOwners, convertNode } from './graph/maps.js';
import type { Node } from './graph/node.js';
import { plainNode } from './graph/operands.js';
import {
  addNodes,
  comparisonNode,
  divideNodes,
  multiplyNodes,
  operate,
  powerNode,
  subtractNodes,
} from './graph/operators.js';
import { extremeOver, meanOver, type Reduced, reducedOver, sumOver } from './graph/reductions.js';
import { type Root, rootOf } from './graph/survey.js';
import { broadcastNode, insertAxes, permutedNode, reshapedAsAsked, reshapedNode, viewOfPlace } from './graph/views.js';
import { checkDtype, type Data, type Dtype, type Value } from './layout/dtypes.js';
import { flipPlace, type SliceEntry, slicePlace } from './layout/slicing.js';
import { getSection } from './moves/one-sided.js';
import { formatView, type Lists, listsOf } from './moves/printing.js';
import { Storage } from './moves/storage.js';
import { checkView, isView, type View, viewOf } from './moves/view.js';
import type { Common, Counted, Elementwise, MayHaveNoAxes, Operand } from './operand-types.js';
import {
  type AlongAxes,
  type ExtremeOptions,
  keysOfMethod,
  type OfAll,
  type ReductionMethod,
  type ReductionOptions,
} from './reduction-methods.js';
import type { Section } from './section.js';
import { refuseSubscripts } from './subscripts.js';
import type { Team } from './team.js';

/** @internal */
export const nodeOf = (call: string, x: unknown): Node => (x instanceof Tensor ? x.toNode() : plainNode(call, x));

/** @internal */
export const expressionOf = <E>(node: Node): E => new Expression(node) as E;

/** @internal */
export const resultOf = (found: Storage | Value | undefined): unknown =>
  found instanceof Storage ? (found.team as Team).arrayOf(found) : found;

/** @internal Applies a reduction's options. */
export function reductionNode<Options extends ReductionOptions>(
  call: string,
  x: Node,
  options: Options,
  reduce: (x: Node, over: Reduced, options: Options) => Node,
): Node {
  const { axis, keepdims = false, where } = options;
  if (typeof keepdims !== 'boolean')
    throw new ArgumentError(`${call}: keepdims must be true or false, not ${show(keepdims)}.`);
  const over = reducedOver(call, x, axis, where === undefined ? undefined : nodeOf(call, where));
  const result = reduce(convertNode(call, x, x.dtype), over, options);
  return keepdims ? insertAxes(result, over.axes) : result;
}

/** @internal */
export function methodNode(name: ReductionMethod, tensor: Tensor, options: AlongAxes & ExtremeOptions): Node {
  const { axes, axis = axes, initial } = options;
  if (axes !== undefined && axis !== axes)
    throw new ArgumentError(`${name}: axis and axes mean the same. Give one of them.`);
  return reductionNode(name, tensor.toNode(), { ...options, axis }, (x, over) => {
    if (name === 'sum') return sumOver(name, x, over);
    if (name === 'mean') return meanOver(name, x, over);
    return extremeOver(name, name, x, over, initial === undefined ? undefined : nodeOf(name, initial));
  });
}

/** An array, a section or an expression. Its operators never change it, and compute nothing until they are awaited. */
export abstract class Tensor<D extends Dtype = Dtype, S extends boolean = boolean> {
  abstract readonly shape: readonly number[];
  abstract readonly dtype: D;
  /** Only for the type checker: whether it is an expression without axes. It has no value. */
  declare readonly isScalar?: S;
  /** Only for the type checker. It has no value. */
  declare readonly elementType?: ElementType<D>;

  /** The number of elements. */
  get size(): number {
    return product(this.shape);
  }

  /** @internal */
  abstract toNode(): Node;

  /** One entry an axis. Missing entries take the whole axis. */
  abstract slice(...entries: SliceEntry[]): Tensor<D>;

  /** With these axes reversed. */
  abstract flip(...axes: number[]): Tensor<D>;

  /** Its axis i is this one's `axes[i]`. By default the order is reversed. */
  abstract permute(axes?: readonly number[]): Tensor<D>;

  /** With the order of its axes reversed. */
  abstract get T(): Tensor<D>;

  /** Values convert as a typed array's do. */
  abstract astype<To extends Dtype>(dtype: To): PromiseLike<GlobalArray<To> | Value<To>>;

  abstract sum(options?: OfAll): PromiseLike<Value<D> | Value<SumType<D>>>;
  abstract sum(options: AlongAxes): PromiseLike<GlobalArray<SumType<D>>>;
  abstract mean(options?: OfAll): PromiseLike<Value<MeanType<D>>>;
  abstract mean(options: AlongAxes): PromiseLike<GlobalArray<MeanType<D>>>;
  abstract min(options?: OfAll & ExtremeOptions): PromiseLike<Value<D>>;
  abstract min(options: AlongAxes & ExtremeOptions): PromiseLike<GlobalArray<D>>;
  abstract max(options?: OfAll & ExtremeOptions): PromiseLike<Value<D>>;
  abstract max(options: AlongAxes & ExtremeOptions): PromiseLike<GlobalArray<D>>;

  /** The elements, packed in row-major order. Of an array or a section it is one-sided, and of an expression collective. */
  async get(): Promise<Data<D>> {
    checkArguments('get', arguments, 0);
    return (await lookAt('get', this, getSection)) as Data<D>;
  }

  /** Its one element as a plain value, on every rank. Collective. */
  async item(): Promise<Value<D>> {
    checkArguments('item', arguments, 0);
    if (this.size !== 1)
      throw new ShapeError(
        `item needs one element, but this is ${formatShape(this.shape)}. Pick one first, as in a.slice(i, j).item().`,
      );
    return evaluateOne('item', reshapedNode(this.toNode(), [])) as Promise<Value<D>>;
  }

  /** The same elements in row-major order under another shape, one extent of which may be −1. */
  reshape(shape: number | readonly number[]): Expression<D> {
    checkArguments('reshape', arguments, 1);
    return expressionOf(reshapedAsAsked(this.toNode(), shape));
  }

  private with<E>(call: string, given: IArguments, make: (a: Node, b: Node) => Node): E {
    if (given.length !== 1) checkArguments(call, given, 1);
    return new Expression(make(this.toNode(), nodeOf(call, given[0]))) as E;
  }

  plus<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<Common<T, X>, T, X> {
    return this.with('plus', arguments, addNodes);
  }

  minus<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<Common<T, X>, T, X> {
    return this.with('minus', arguments, subtractNodes);
  }

  times<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<Common<T, X>, T, X> {
    return this.with('times', arguments, multiplyNodes);
  }

  div<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<MeanType<Common<T, X>>, T, X> {
    return this.with('div', arguments, divideNodes);
  }

  pow<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<Counted<Common<T, X>>, T, X> {
    return this.with('pow', arguments, powerNode);
  }

  /** As in NumPy, it has the sign of the divisor. */
  mod<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<Counted<Common<T, X>>, T, X> {
    return this.with('mod', arguments, (a, b) => operate('remainder', a, b));
  }

  lt<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('lt', arguments, (a, b) => comparisonNode('less', a, b));
  }

  lte<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('lte', arguments, (a, b) => comparisonNode('lessEqual', a, b));
  }

  gt<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('gt', arguments, (a, b) => comparisonNode('greater', a, b));
  }

  gte<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('gte', arguments, (a, b) => comparisonNode('greaterEqual', a, b));
  }

  eq<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('eq', arguments, (a, b) => comparisonNode('equal', a, b));
  }

  neq<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('neq', arguments, (a, b) => comparisonNode('notEqual', a, b));
  }

  and<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('and', arguments, (a, b) => operate('logicalAnd', a, b));
  }

  or<T extends Tensor, X extends Operand>(this: T, _other: X): Elementwise<'bool', T, X> {
    return this.with('or', arguments, (a, b) => operate('logicalOr', a, b));
  }

  /** The elements as nested lists. Of an array or a section it is one-sided, and of an expression collective. */
  async toArray(): Promise<Lists<Value<D>>> {
    checkArguments('toArray', arguments, 0);
    return (await lookAt('toArray', this, listsOf)) as Lists<Value<D>>;
  }

  /** The values as NumPy prints them: of more than 1,000, only those near the corners. It is a call like `toArray`. */
  async format(): Promise<string> {
    checkArguments('format', arguments, 0);
    return lookAt('format', this, formatView);
  }

  neg(): Expression<D, S> {
    checkArguments('neg', arguments, 0);
    return expressionOf(operate('negative', this.toNode()));
  }

  not(): Expression<'bool', S> {
    checkArguments('not', arguments, 0);
    return expressionOf(operate('logicalNot', this.toNode()));
  }

  /** @internal JavaScript's arithmetic would silently give NaN. */
  [Symbol.toPrimitive](hint: string): string {
    if (hint === 'string') return this.toString();
    throw new ArgumentError(
      this instanceof Expression
        ? 'An expression is no number. Await it first, or use its methods, such as plus and lt.'
        : 'An array is no number. Use its methods, such as plus and lt, or read its elements with get(). For text, use String(a).',
    );
  }
}

refuseSubscripts(Tensor.prototype);

/** What an expression gives when it is awaited. */
export type Evaluated<D extends Dtype, S extends boolean> = S extends true ? Value<D> : GlobalArray<D>;

/**
 * A value that has yet to be computed. It has a shape and a type, and no memory. Awaiting it evaluates it, once, as a
 * collective, and so does returning it from an `async` function.
 */
export class Expression<D extends Dtype = Dtype, S extends boolean = false>
  extends Tensor<D, S>
  implements PromiseLike<Evaluated<D, S>>
{
  readonly shape: readonly number[];
  readonly dtype: D;
  private result?: Promise<Evaluated<D, S>>;

  /** @internal */
  constructor(private readonly node: Node) {
    super();
    this.shape = node.shape;
    this.dtype = node.dtype as D;
  }

  /** @internal */
  toNode(): Node {
    return this.node;
  }

  /** If it drops every axis, the result is a plain value when awaited. */
  slice(...indices: (number | bigint)[]): ArrayOrValue<D>;
  slice(...entries: SliceEntry[]): Expression<D>;
  slice(...entries: SliceEntry[]): Expression<D> {
    return expressionOf(viewOfPlace('slice', this.node, (whole) => slicePlace(whole, entries)));
  }

  flip(...axes: number[]): Expression<D, S> {
    return expressionOf(viewOfPlace('flip', this.node, (whole) => flipPlace(whole, axes)));
  }

  permute(axes?: readonly number[]): Expression<D, S> {
    checkArguments('permute', arguments, 1);
    return expressionOf(permutedNode(this.node, axes));
  }

  get T(): Expression<D, S> {
    return this.permute();
  }

  astype<To extends Dtype>(dtype: To): Expression<To, S> {
    checkArguments('astype', arguments, 1);
    checkDtype('astype', dtype);
    return expressionOf(convertNode('astype', convertNode('astype', this.node, this.dtype), dtype));
  }

  private reduce<E>(name: ReductionMethod, given: IArguments): E {
    checkArguments(name, given, 0, keysOfMethod(name));
    return expressionOf(methodNode(name, this, (given[0] as AlongAxes | undefined) ?? {}));
  }

  sum(options?: OfAll): Expression<SumType<D>, true>;
  sum(options: AlongAxes): Expression<SumType<D>>;
  sum(): unknown {
    return this.reduce('sum', arguments);
  }

  mean(options?: OfAll): Expression<MeanType<D>, true>;
  mean(options: AlongAxes): Expression<MeanType<D>>;
  mean(): unknown {
    return this.reduce('mean', arguments);
  }

  min(options?: OfAll & ExtremeOptions): Expression<D, true>;
  min(options: AlongAxes & ExtremeOptions): Expression<D>;
  min(): unknown {
    return this.reduce('min', arguments);
  }

  max(options?: OfAll & ExtremeOptions): Expression<D, true>;
  max(options: AlongAxes & ExtremeOptions): Expression<D>;
  max(): unknown {
    return this.reduce('max', arguments);
  }

  then<A = Evaluated<D, S>, B = never>(
    onValue?: ((value: Evaluated<D, S>) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.result ??= evaluateOne('an expression', this.node) as Promise<Evaluated<D, S>>;
    return this.result.then(onValue, onError);
  }

  catch<B>(onError: (error: unknown) => B | PromiseLike<B>): Promise<Evaluated<D, S> | B> {
    return this.then(undefined, onError);
  }

  override toString(): string {
    return `Expression<${this.dtype}> ${formatShape(this.shape)}, to be awaited`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}

/** An expression whose axes the type checker cannot count. What it gives when it is awaited passes for either. */
export interface ArrayOrValue<D extends Dtype = Dtype> extends Expression<D>, MayHaveNoAxes {
  then<A = Either<D>, B = never>(
    onValue?: ((value: Either<D>) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B>;
}

export type Either<D extends Dtype> = GlobalArray<D> & Value<D> & MayHaveNoAxes;

/** @internal Resolves with a new array, or with a plain value if the node has no axes. */
export function evaluateOne(call: string, node: Node): Promise<unknown> {
  try {
    const results = startEvaluation(call, [rootOf(node)]);
    return results instanceof Promise
      ? results.then(([found]) => resultOf(found))
      : resolvedInTurn(resultOf(results[0]));
  } catch (error) {
    return Promise.reject(error as Error);
  }
}

/** @internal The right side is broadcast and converted. */
export function assignmentOf(call: string, target: unknown, value: unknown): Root {
  checkView(call, 'target', target);
  return rootOf(broadcastNode(call, convertNode(call, nodeOf(call, value), target.dtype), target.shape), target);
}

const ignore = (): void => {};

/** @internal It may throw at once. */
export function assignRoots(call: string, roots: readonly Root[], stopped?: StoppedList): Promise<void> {
  const results = startEvaluation(call, roots, stopped);
  return results instanceof Promise ? results.then(ignore) : doneInTurn();
}

/** @internal */
export async function assignAll(call: string, pairs: readonly (readonly [unknown, unknown])[]): Promise<void> {
  await assignRoots(
    call,
    pairs.map(([target, value]) => assignmentOf(call, target, value)),
  );
}

/** @internal Runs `use`, which must begin its collectives at once, with an array in the place of each expression. */
export function withEvaluated<T>(
  call: string,
  operands: readonly unknown[],
  use: (operands: readonly unknown[]) => Promise<T>,
): Promise<T> {
  const expressions = operands.filter((x) => x instanceof Expression);
  const team = operands.find(isView)?.storage.team;
  const nodes = expressions.map((x) => (team ? assignOwners(x.toNode(), team) : x.toNode()));
  return withArraysFor(call, nodes, (arrays) =>
    use(operands.map((x) => (x instanceof Expression ? resultOf(arrays[expressions.indexOf(x)]) : x))),
  );
}

/** Reads an array or a section as it is, and an expression once it has been evaluated. */
async function lookAt<T>(call: string, x: Tensor, read: (view: View) => Promise<T>): Promise<T> {
  if (isView(x)) return read(x);
  const [storage] = (await evaluate(call, [rootOf(x.toNode(), undefined, true)])) as Storage[];
  return read(viewOf(storage)).finally(() => storage.free());
}

/** What a call that only reads an array takes. */
export type Readable<D extends Dtype = Dtype> = Tensor<D>;

/** The same, for a call that has another argument which fixes the type. */
export type ReadableAs<D extends Dtype> = Tensor & MayHold<NoInfer<D>>;

/** @internal Whatever else is no section fails a later check. */
export const needsNoEvaluation = <D extends Dtype>(x: Tensor<D>): x is Section<D> => !(x instanceof Expression);

/** @internal Makes a call again, once the expressions among its arguments from the `first` on have become arrays. */
export function againWithArrays<T>(
  call: string,
  again: (...args: never[]) => Promise<T>,
  args: IArguments,
  first = 0,
): Promise<T> {
  const written = Array.from<unknown>(args).slice(0, first);
  const read = Array.from<unknown>(args).slice(first);
  const others = written.filter(isView);
  return withEvaluated(call, [...others, ...read], (given) =>
    again(...([...written, ...given.slice(others.length)] as never[])),
  );
}
