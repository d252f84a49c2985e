// The class that users hold for some elements of an array. Like the other classes, it only checks and delegates.
import type { DeviceName } from '../src/memory/memory.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { formatShape } from '../src/support/format.js';
import type { AxesOption, MeanType, SumType } from './array-types.js';
import type { GlobalArray } from './global-array.js';
import { convert, cumulativeSum, meanOfAll, reduceAlong, sort } from './graph/methods.js';
import { arrayNode, type Node } from './graph/node.js';
import { extreme, type Located, norm, total } from './graph/totals.js';
import type { Distribution } from './layout/distribution.js';
import { type Data, type Dtype, type Scalar, scalarData, type Value, valueAt } from './layout/dtypes.js';
import { type Place, shapeOf } from './layout/place.js';
import { flipPlace, permutePlace, type SliceEntry, slicePlace } from './layout/slicing.js';
import { histogram, type Histogram } from './loops/histogram.js';
import { random, type RandomOptions } from './loops/random.js';
import { assign } from './moves/gmove.js';
import {
  type Accumulation,
  ACCUMULATIONS,
  fetchOne,
  gatherAt,
  getSection,
  type IndexList,
  putSection,
  scatterAt,
} from './moves/one-sided.js';
import { formattedHere } from './moves/printing.js';
import type { Storage } from './moves/storage.js';
import { halfAxisOf } from './moves/view.js';
import type { Operand } from './operand-types.js';
import { AXES_KEYS } from './option-keys.js';
import type { Template } from './template.js';
import { assignmentOf, assignRoots, Tensor } from './tensor.js';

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

  /** Stores `value`, broadcast and converted. It sees the values from before. Collective. */
  assign(value: Operand): Promise<void> {
    try {
      if (arguments.length !== 1) checkArguments('assign', arguments, 1);
      return assignRoots('assign', [assignmentOf('assign', this, value)]);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** The elements, packed in row-major order. One-sided. */
  async get(): Promise<Data<D>> {
    checkArguments('get', arguments, 0);
    return (await getSection(this)) as Data<D>;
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

  /**
   * Of all elements, or with `axes` a new array without those axes. Reductions give the same bits on every rank, in every
   * run, with any number of threads.
   */
  sum(options?: { axes?: undefined }): Promise<Value<D>>;
  sum(options: AxesOption): Promise<GlobalArray<SumType<D>>>;
  async sum(options: Partial<AxesOption> = {}): Promise<Value | GlobalArray> {
    checkArguments('sum', arguments, 0, AXES_KEYS);
    const { axes } = options;
    if (axes !== undefined) return this.array.team.arrayOf(await reduceAlong('sum', this, axes));
    return total('sum', this, []);
  }

  mean(options?: { axes?: undefined }): Promise<Value<MeanType<D>>>;
  mean(options: AxesOption): Promise<GlobalArray<MeanType<D>>>;
  async mean(options: Partial<AxesOption> = {}): Promise<Value | GlobalArray> {
    checkArguments('mean', arguments, 0, AXES_KEYS);
    const { axes } = options;
    return axes === undefined ? meanOfAll(this) : this.array.team.arrayOf(await reduceAlong('mean', this, axes));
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
  min(options?: { axes?: undefined }): Promise<Value<D>>;
  min(options: AxesOption): Promise<GlobalArray<D>>;
  async min(options: Partial<AxesOption> = {}): Promise<Value<D> | GlobalArray<D>> {
    checkArguments('min', arguments, 0, AXES_KEYS);
    const { axes } = options;
    return axes === undefined
      ? ((await extreme('min', this, false)).value as Value<D>)
      : this.array.team.arrayOf(await reduceAlong('min', this, axes));
  }

  max(options?: { axes?: undefined }): Promise<Value<D>>;
  max(options: AxesOption): Promise<GlobalArray<D>>;
  async max(options: Partial<AxesOption> = {}): Promise<Value<D> | GlobalArray<D>> {
    checkArguments('max', arguments, 0, AXES_KEYS);
    const { axes } = options;
    return axes === undefined
      ? ((await extreme('max', this, false)).value as Value<D>)
      : this.array.team.arrayOf(await reduceAlong('max', this, axes));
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
    return histogram(this, bins, range, weights);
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
