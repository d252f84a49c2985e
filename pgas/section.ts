// The class that users hold for some elements of an array. Like the other classes, it only checks and delegates.
import type { DeviceName } from '../src/memory/memory.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { formatShape } from '../src/support/format.js';
import type { MeanType, SumType } from './array-types.js';
import type { GlobalArray } from './global-array.js';
import { convert, cumulativeSum, meanOfAll, reduceAlong, sort } from './graph/methods.js';
import { arrayNode, type Node } from './graph/node.js';
import { extreme, type Located, norm, total } from './graph/totals.js';
import type { Distribution } from './layout/distribution.js';
import { type Data, type Dtype, type Scalar, scalarData, type Value, valueAt } from './layout/dtypes.js';
import { type Place, shapeOf } from './layout/place.js';
import { flipPlace, permutePlace, type SliceEntry, slicePlace } from './layout/slicing.js';
import { countInBins, type Histogram } from './loops/histogram.js';
import { random, type RandomOptions } from './loops/random.js';
import { assign } from './moves/gmove.js';
import {
  type Accumulation,
  ACCUMULATIONS,
  fetchOne,
  gatherAt,
  type IndexList,
  putSection,
  scatterAt,
} from './moves/one-sided.js';
import { formattedHere } from './moves/printing.js';
import type { Storage } from './moves/storage.js';
import { halfAxisOf } from './moves/view.js';
import type { MayHaveNoAxes, Operand } from './operand-types.js';
import {
  type AlongAxes,
  type ExtremeOptions,
  keysOfMethod,
  type OfAll,
  type ReductionMethod,
} from './reduction-methods.js';
import type { Template } from './template.js';
import { assignmentOf, assignRoots, evaluateOne, methodNode, Tensor } from './tensor.js';

export interface HistogramOptions {
  /** How many equal bins, by default 10, or their edges. */
  bins?: number | ArrayLike<number>;
  /** Of equal bins. By default from the least element to the greatest. */
  range?: readonly number[];
  /** What each element counts for. */
  weights?: Section;
}

/** Some elements of a global array, seen as an array. It holds no data. An array is the section of all its elements. */
export class Section<D extends Dtype = Dtype> extends Tensor<D, false> {
  readonly shape: readonly number[];
  readonly dtype: D;
  /** The array that the elements belong to. */
  readonly array: GlobalArray<D>;

  /** @internal */
  readonly place: Place;

  /** @internal */
  readonly storage: Storage;

  /** @internal */
  constructor(storage: Storage, place: Place, array?: GlobalArray<D>) {
    super();
    this.dtype = storage.layout.dtype as D;
    this.storage = storage;
    this.place = place;
    this.array = array ?? (this as unknown as GlobalArray<D>);
    this.shape = array ? shapeOf(place) : place.source.shape;
  }

  /** Where the elements live. */
  get device(): DeviceName {
    return this.storage.device.name;
  }

  /** @internal */
  toNode(): Node {
    return arrayNode(this);
  }

  /** @internal */
  protected derive(call: string, place: Place): Section<D> {
    this.storage.check(call);
    return new Section(this.storage, place, this.array);
  }

  /** One entry an axis. Missing entries take the whole axis. */
  slice(...indices: (number | bigint)[]): Section<D> & MayHaveNoAxes;
  slice(...entries: SliceEntry[]): Section<D>;
  slice(...entries: SliceEntry[]): Section<D> {
    return this.derive('slice', slicePlace(this.place, entries));
  }

  /** The section with these axes reversed. */
  flip(...axes: number[]): Section<D> {
    return this.derive('flip', flipPlace(this.place, axes));
  }

  /** The section whose axis i is this one's `axes[i]`. By default the order is reversed. */
  permute(axes?: readonly number[]): Section<D> {
    checkArguments('permute', arguments, 1);
    return this.derive('permute', permutePlace(this.place, axes));
  }

  get T(): Section<D> {
    return this.permute();
  }

  /** Stores `value`, broadcast and converted. It sees the values from before. Collective. */
  assign(value: Operand): Promise<void> {
    try {
      if (arguments.length !== 1) checkArguments('assign', arguments, 1);
      return assignRoots('assign', [assignmentOf('assign', this, value)]);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** Overwrites the elements. One-sided: complete at their owners when it resolves. `data` may be reused at once. */
  put(data: Data<D>): Promise<void> {
    return putSection('put', this, data, 'replace', arguments);
  }

  /** Combines `data` into the elements, each atomically. One-sided. */
  accumulate(data: Data<D>, op: Accumulation = 'sum'): Promise<void> {
    return putSection('accumulate', this, data, op, arguments);
  }

  /** The elements at a list of indices. One-sided. */
  async gather(indices: IndexList): Promise<Data<D>> {
    checkArguments('gather', arguments, 1);
    return (await gatherAt(this, indices)) as Data<D>;
  }

  /** Writes or combines one element of `data` at each of a list of indices, in order. One-sided. */
  async scatter(indices: IndexList, data: Data<D>, op: Accumulation | 'replace' = 'replace'): Promise<void> {
    checkArguments('scatter', arguments, 3);
    await scatterAt(
      this,
      indices,
      data,
      checkChoice('scatter: the operator', op, ['replace', ...ACCUMULATIONS] as const),
    );
  }

  /** Atomically adds to the section's one element, and resolves with what it held before. */
  async fetchAdd(value: Scalar<D>): Promise<Value<D>> {
    checkArguments('fetchAdd', arguments, 1);
    return valueAt(this.dtype, await fetchOne('fetchAdd', this, 'sum', [scalarData('fetchAdd', this.dtype, value)]), 0);
  }

  /** Atomically stores `value` if the section's one element equals `expected`. Resolves with what it held before. */
  async compareSwap(expected: Scalar<D>, value: Scalar<D>): Promise<Value<D>> {
    checkArguments('compareSwap', arguments, 2);
    const values = [expected, value].map((one) => scalarData('compareSwap', this.dtype, one));
    return valueAt(this.dtype, await fetchOne('compareSwap', this, 'swapIf', values), 0);
  }

  /** A copy under another distribution. Collective. */
  async redistribute(to: Template | readonly Distribution[]): Promise<GlobalArray<D>> {
    checkArguments('redistribute', arguments, 1);
    this.storage.check('redistribute');
    const copy = (typeof to === 'object' && to && 'array' in to ? to : this.array.team.template(this.shape, to)).array(
      this.dtype,
      {
        device: this.device,
      },
    );
    copy.storage.halfAxis = halfAxisOf(this);
    await assign('gmove', [[copy, this]]);
    return copy;
  }

  /** A new array with the same owners. Values convert as a typed array's do. Like all that follow, it is collective. */
  async astype<To extends Dtype>(dtype: To): Promise<GlobalArray<To>> {
    checkArguments('astype', arguments, 1);
    return this.array.team.arrayOf(await convert(this, dtype));
  }

  /** `ofAll` serves a call without options. */
  private async reduce(name: ReductionMethod, given: IArguments, ofAll: () => Promise<Value>): Promise<unknown> {
    checkArguments(name, given, 0, keysOfMethod(name));
    const options = (given[0] as AlongAxes | undefined) ?? {};
    const { axes, ...others } = options;
    if (Object.values(others).some((value) => value !== undefined))
      return evaluateOne(name, methodNode(name, this, options));
    return axes === undefined ? ofAll() : this.array.team.arrayOf(await reduceAlong(name, this, axes));
  }

  /**
   * Of all elements, or with `axis` a new array without those axes. Reductions give the same bits on every rank, in every
   * run, with any number of threads.
   */
  sum(options?: { axes?: undefined }): Promise<Value<D>>;
  sum(options: OfAll): Promise<Value<SumType<D>>>;
  sum(options: AlongAxes): Promise<GlobalArray<SumType<D>>>;
  sum(): Promise<unknown> {
    return this.reduce('sum', arguments, () => total('sum', this, []));
  }

  mean(options?: OfAll): Promise<Value<MeanType<D>>>;
  mean(options: AlongAxes): Promise<GlobalArray<MeanType<D>>>;
  mean(): Promise<unknown> {
    return this.reduce('mean', arguments, () => meanOfAll(this));
  }

  /** Σ conj(this) · other */
  async dot(other: Section<D>): Promise<Value<D>> {
    checkArguments('dot', arguments, 1);
    return total('dot', this, [other]) as Promise<Value<D>>;
  }

  /** The Euclidean norm. */
  async norm(): Promise<number> {
    checkArguments('norm', arguments, 0);
    return norm(this);
  }

  /** NaN wins, here and in `max`. */
  min(options?: OfAll & ExtremeOptions): Promise<Value<D>>;
  min(options: AlongAxes & ExtremeOptions): Promise<GlobalArray<D>>;
  min(): Promise<unknown> {
    return this.reduce('min', arguments, async () => (await extreme('min', this, false)).value);
  }

  max(options?: OfAll & ExtremeOptions): Promise<Value<D>>;
  max(options: AlongAxes & ExtremeOptions): Promise<GlobalArray<D>>;
  max(): Promise<unknown> {
    return this.reduce('max', arguments, async () => (await extreme('max', this, false)).value);
  }

  /** The smallest element and its index; of equal ones, the first in row-major order. */
  async minLocation(): Promise<Located<D>> {
    checkArguments('minLocation', arguments, 0);
    return extreme('min', this, true) as Promise<Located<D>>;
  }

  async maxLocation(): Promise<Located<D>> {
    checkArguments('maxLocation', arguments, 0);
    return extreme('max', this, true) as Promise<Located<D>>;
  }

  /** A new array of the running sums along an axis, which a vector need not name. */
  async cumsum(options: { axis?: number } = {}): Promise<GlobalArray<SumType<D>>> {
    checkArguments('cumsum', arguments, 0, { known: ['axis'] });
    const { axis } = options;
    return this.array.team.arrayOf(await cumulativeSum(this, axis));
  }

  /** A new vector of the elements in ascending order, with NaN last. */
  async sort(): Promise<GlobalArray<D>> {
    checkArguments('sort', arguments, 0);
    return this.array.team.arrayOf(await sort('sort', this));
  }

  /** The indices that sort a vector. Equal elements keep their order. */
  async argsort(): Promise<GlobalArray<'int64'>> {
    checkArguments('argsort', arguments, 0);
    return this.array.team.arrayOf(await sort('argsort', this));
  }

  /** As numpy.histogram, on every rank. */
  async histogram(options: HistogramOptions = {}): Promise<Histogram> {
    checkArguments('histogram', arguments, 0, { known: ['bins', 'range', 'weights'] });
    const { bins, range, weights } = options;
    return countInBins(this, bins, range, weights);
  }

  /** Fills the elements, with the same values on any ranks and under any distribution. */
  async random(options: RandomOptions = {}): Promise<this> {
    checkArguments('random', arguments, 0, { known: ['seed', 'distribution'] });
    await random(this, options);
    return this;
  }

  override toString(): string {
    return `Section<${this.dtype}> ${formatShape(this.shape)} of ${String(this.array)}`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    const values = formattedHere(this);
    return values === undefined ? this.toString() : `${this.toString()}\n${values}`;
  }
}
