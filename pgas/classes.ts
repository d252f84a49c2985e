/// <reference lib="esnext.disposable" preserve="true" />
// The classes that users hold. Each hands out the others (a team makes templates, a template makes arrays, an array
// names its team), so they stand in one file, and they only delegate.
import { Communicator } from '../src/comm/communicator.js';
import type { NetworkSpeeds } from '../src/comm/exchange/cost-model.js';
import { networkSpeeds } from '../src/comm/exchange/settings.js';
import { gatherHostMemory, type HostMemory } from '../src/comm/host-memory.js';
import type { TransportName } from '../src/comm/runtime.js';
import { card } from '../src/device/gpu/card.js';
import { chooseDevice, titleOf } from '../src/device/gpu/choice.js';
import { threadCount } from '../src/device/threads.js';
import { expectUse } from '../src/memory/arena.js';
import type { DeviceName, Memory } from '../src/memory/memory.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice } from '../src/support/checks.js';
import { DeviceError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { product, times } from '../src/support/lists.js';
import { packedStrides, unflatten } from '../src/support/strides.js';
import type {
  ArrayOptions,
  AxesOption,
  AxisSpread,
  Computed,
  ElementType,
  Local,
  MeanType,
  SumType,
} from './array-types.js';
import { ownerMap, summaryOf } from './layout/describe.js';
import type { Distribution } from './layout/distribution.js';
import { checkDtype, type Data, type Dtype, type Scalar, scalarData, type Value, valueAt } from './layout/dtypes.js';
import { checkIndex, globalIndexOf, indicesAlong, localIndexOf } from './layout/indices.js';
import { Layout } from './layout/layout.js';
import { type Place, shapeOf, wholeOf } from './layout/place.js';
import { reshaped } from './layout/reshaping.js';
import { checkAxis, checkShape, MAX_DIMENSIONS, MAX_VIEW_DIMENSIONS } from './layout/shape.js';
import { flipped, permuted, sliced, type SliceEntry } from './layout/slicing.js';
import { alignedLayout, balancedGrid, blockLayout, dealAxes, layoutOf } from './layout/templates.js';
import { convert, reduceAlong } from './loops/along-axes.js';
import { apply } from './loops/arithmetic.js';
import { cumulativeSum } from './loops/cumulative.js';
import { applied, dataIn, fillPart, forEachLocal, mapPart } from './loops/elements.js';
import { type Histogram, histogram } from './loops/histogram.js';
import { random, type RandomOptions } from './loops/random.js';
import { extreme, type Located, mean, norm, total } from './loops/reductions.js';
import { sort } from './loops/sorting.js';
import { withWhole } from './moves/copies.js';
import { assign } from './moves/gmove.js';
import { transposeInPlace } from './moves/in-place.js';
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
import { reduceShadow, reflect, type ShadowOptions } from './moves/shadows.js';
import { Storage } from './moves/storage.js';
import { checkIdle } from './moves/turns.js';
import { halfAxisOf, placeAmong } from './moves/view.js';
import { ALIGN_KEYS, ARRAY_KEYS, AXES_KEYS, SHADOW_KEYS } from './option-keys.js';

export interface HistogramOptions {
  /** How many equal bins, by default 10, or their edges. */
  bins?: number | ArrayLike<number>;
  /** Of equal bins. By default from the least element to the greatest. */
  range?: readonly number[];
  /** What each element counts for. */
  weights?: Section;
}

/** Some elements of a global array, seen as an array. It holds no data. An array is the section of all its elements. */
export class Section<D extends Dtype = Dtype> {
  readonly shape: readonly number[];
  readonly dtype: D;
  /** The array that the elements belong to. */
  readonly array: GlobalArray<D>;
  /** Only for the type checker. It has no value. */
  declare readonly elementType?: ElementType<D>;
  /** @internal */
  readonly place: Place;

  /** @internal */
  readonly storage: Storage;

  /** @internal */
  constructor(storage: Storage, place: Place, array?: GlobalArray<D>) {
    this.dtype = storage.layout.dtype as D;
    this.storage = storage;
    this.place = place;
    this.array = array ?? (this as unknown as GlobalArray<D>);
    this.shape = array ? shapeOf(place) : place.source.shape;
  }

  /** Where the elements live. */
  get device(): DeviceName {
    return this.storage.device;
  }

  /** The number of elements. */
  get size(): number {
    return product(this.shape);
  }

  /** @internal */
  protected derive(call: string, place: Place): Section<D> {
    this.storage.check(call);
    return new Section(this.storage, place, this.array);
  }

  /** One entry an axis. Missing entries take the whole axis. */
  slice(...entries: SliceEntry[]): Section<D> {
    return this.derive('slice', sliced(this.place, entries));
  }

  /** The section with these axes reversed. */
  flip(...axes: number[]): Section<D> {
    return this.derive('flip', flipped(this.place, axes));
  }

  /** The section whose axis i is this one's `axes[i]`. By default the order is reversed. */
  permute(axes?: readonly number[]): Section<D> {
    checkArguments('permute', arguments, 1);
    return this.derive('permute', permuted(this.place, axes));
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
    const copy = (to instanceof Template ? to : this.array.team.template(this.shape, to)).array(this.dtype, {
      device: this.device,
    });
    copy.storage.halfAxis = halfAxisOf(this);
    await assign('gmove', [[copy, this]]);
    return copy;
  }

  /** A new array with the same owners. Values convert as a typed array's do. Like all that follow, it is collective. */
  async astype<To extends Dtype>(dtype: To): Promise<GlobalArray<To>> {
    checkArguments('astype', arguments, 1);
    return new GlobalArray(await convert(this, dtype));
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
    if (axes !== undefined) return new GlobalArray(await reduceAlong('sum', this, axes));
    return withWhole(this, (whole) => total('sum', whole, []));
  }

  mean(options?: { axes?: undefined }): Promise<Value<MeanType<D>>>;
  mean(options: AxesOption): Promise<GlobalArray<MeanType<D>>>;
  async mean(options: Partial<AxesOption> = {}): Promise<Value | GlobalArray> {
    checkArguments('mean', arguments, 0, AXES_KEYS);
    const { axes } = options;
    return axes === undefined ? withWhole(this, mean) : new GlobalArray(await reduceAlong('mean', this, axes));
  }

  /** Σ conj(this) · other */
  async dot(other: Section<D>): Promise<Value<D>> {
    checkArguments('dot', arguments, 1);
    return withWhole(this, (whole) => total('dot', whole, [other])) as Promise<Value<D>>;
  }

  /** The Euclidean norm. */
  async norm(): Promise<number> {
    checkArguments('norm', arguments, 0);
    return withWhole(this, norm);
  }

  /** NaN wins, here and in `max`. */
  min(options?: { axes?: undefined }): Promise<Value<D>>;
  min(options: AxesOption): Promise<GlobalArray<D>>;
  async min(options: Partial<AxesOption> = {}): Promise<Value<D> | GlobalArray<D>> {
    checkArguments('min', arguments, 0, AXES_KEYS);
    const { axes } = options;
    return axes === undefined
      ? (await this.minLocation()).value
      : new GlobalArray(await reduceAlong('min', this, axes));
  }

  max(options?: { axes?: undefined }): Promise<Value<D>>;
  max(options: AxesOption): Promise<GlobalArray<D>>;
  async max(options: Partial<AxesOption> = {}): Promise<Value<D> | GlobalArray<D>> {
    checkArguments('max', arguments, 0, AXES_KEYS);
    const { axes } = options;
    return axes === undefined
      ? (await this.maxLocation()).value
      : new GlobalArray(await reduceAlong('max', this, axes));
  }

  /** The smallest element and its index; of equal ones, the first in row-major order. */
  async minLocation(): Promise<Located<D>> {
    checkArguments('minLocation', arguments, 0);
    return withWhole(this, (whole) => extreme('min', whole)) as Promise<Located<D>>;
  }

  async maxLocation(): Promise<Located<D>> {
    checkArguments('maxLocation', arguments, 0);
    return withWhole(this, (whole) => extreme('max', whole)) as Promise<Located<D>>;
  }

  /** A new array of the running sums along an axis, which a vector need not name. */
  async cumsum(options: { axis?: number } = {}): Promise<GlobalArray<SumType<D>>> {
    checkArguments('cumsum', arguments, 0, { known: ['axis'] });
    const { axis } = options;
    return new GlobalArray(await cumulativeSum(this, axis));
  }

  /** A new vector of the elements in ascending order, with NaN last. */
  async sort(): Promise<GlobalArray<D>> {
    checkArguments('sort', arguments, 0);
    return new GlobalArray(await sort('sort', this));
  }

  /** The indices that sort a vector. Equal elements keep their order. */
  async argsort(): Promise<GlobalArray<'int64'>> {
    checkArguments('argsort', arguments, 0);
    return new GlobalArray(await sort('argsort', this));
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

  toString(): string {
    return `Section<${this.dtype}> ${formatShape(this.shape)} of ${String(this.array)}`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}
/** An array whose elements are spread over the ranks of a team. */
export class GlobalArray<D extends Dtype = Dtype> extends Section<D> {
  readonly team: Team;
  /** @internal */
  readonly layout: Layout;
  private part?: Local<D>;

  /** @internal */
  constructor(storage: Storage) {
    super(storage, wholeOf(storage.layout));
    this.team = storage.team as Team;
    this.layout = storage.layout;
  }

  get local(): Local<D> {
    this.storage.checkOnHost('local');
    const { shape, stride, offset } = this.layout.own;
    if (!this.part) expectUse(this.storage.memory, this.layout.ownBytes);
    return (this.part ??= Object.freeze({
      data: dataIn(this.layout, this.storage.show()) as Data<D>,
      shape: Object.freeze(shape),
      stride: Object.freeze(stride),
      offset,
    }));
  }

  /** The memory under this rank's part, from its first byte. It may be longer than the part. */
  get memory(): Memory {
    this.storage.checkOnHost('memory');
    return this.storage.show();
  }

  /** The shape of the grid that the array is spread over. */
  get gridShape(): readonly number[] {
    return this.layout.grid;
  }

  get spread(): AxisSpread[] {
    return this.layout.axes.map(({ shadow: [below, above], over }) => ({
      ranks: over?.dealing.ranks ?? 1,
      gridAxis: over?.gridAxis,
      cycleWidth: over?.dealing.width,
      offset: over?.offset ?? 0,
      shadow: Math.max(below, above),
      ...(below !== above && { shadowSides: [below, above] as const }),
    }));
  }

  /** A template of this shape with these owners, for making arrays that are aligned with this one. */
  get template(): Template {
    return new Template(this.team, this.layout, this.storage.halfAxis, this.device);
  }

  /** As `template.ownership()`: arrays with equal texts are aligned with each other. */
  get ownership(): string {
    return this.layout.ownership;
  }

  /** The rank that holds the element; of several replicas, the lowest. */
  owner(index: number | readonly number[]): number {
    checkArguments('owner', arguments, 1);
    return this.layout.owner(checkIndex('owner', this.layout, index));
  }

  /** The element's index within its owner's part. */
  localIndex(index: number | readonly number[]): number[] {
    checkArguments('localIndex', arguments, 1);
    return localIndexOf(this.layout, index);
  }

  /** The global index of an element of a rank's part. */
  globalIndex(local: number | readonly number[], rank = this.team.rank): number[] {
    checkArguments('globalIndex', arguments, 2);
    return globalIndexOf(this.layout, local, this.team.checkRank('globalIndex', 'rank', rank));
  }

  /** The global indices that a rank holds along an axis, in order. */
  localIndices(axis: number, rank = this.team.rank): number[] {
    checkArguments('localIndices', arguments, 2);
    return indicesAlong(this.layout, axis, this.team.checkRank('localIndices', 'rank', rank));
  }

  /** Sets each element that this rank holds, to one value or to `value(...index)`, converted as by a typed array. It sends nothing. */
  fill(value: Scalar<D> | ((...index: number[]) => Computed<D>)): this {
    checkArguments('fill', arguments, 1);
    checkIdle('fill', this.storage);
    this.storage.fill(() => fillPart(this.layout, this.storage.memory, value));
    return this;
  }

  /** Replaces each element that this rank holds by `f(element, ...index)`. It sends nothing. */
  map(f: (value: Value<D>, ...index: number[]) => Computed<D>): this {
    checkArguments('map', arguments, 1);
    checkIdle('map', this.storage);
    this.storage.fill(() =>
      mapPart(this.layout, this.storage.memory, f as (value: unknown, ...index: number[]) => unknown),
    );
    return this;
  }

  /**
   * The same elements in row-major order under another shape, without a copy. The array must have no shadows, and be
   * distributed along its first axis alone, in blocks. With `padded` the shape may be larger; moves skip the excess.
   */
  reshaped(shape: readonly number[], options: { padded?: boolean } = {}): Section<D> {
    checkArguments('reshaped', arguments, 1, { known: ['padded'] });
    return this.derive('reshaped', reshaped(this.layout, shape, options.padded));
  }

  /** The transpose of a matrix that is in blocks of rows, in the same memory. This array is then gone. Collective. */
  async transposeInPlace(): Promise<GlobalArray<D>> {
    checkArguments('transposeInPlace', arguments, 0);
    return new GlobalArray(await transposeInPlace(this.storage));
  }

  /** Fills the shadows from their owners. Collective; on sockets the data travels while the caller goes on. */
  async reflect(options?: ShadowOptions): Promise<void> {
    checkArguments('reflect', arguments, 0, SHADOW_KEYS);
    await reflect(this, options);
  }

  /** Adds the shadows to the elements that they stand for. Collective. */
  async reduceShadow(options?: ShadowOptions): Promise<void> {
    checkArguments('reduceShadow', arguments, 0, SHADOW_KEYS);
    await reduceShadow(this, options);
  }

  /** this = source. Like all whole-array operations it is collective, and its operands may have any distribution. */
  async copy(source: Section<D>): Promise<void> {
    checkArguments('copy', arguments, 1);
    await apply('copy', this, [source]);
  }

  /** this = factor · source */
  async scale(factor: Scalar<D>, source: Section<D> = this): Promise<void> {
    checkArguments('scale', arguments, 2);
    await apply('scale', this, [source], factor);
  }

  /** this = base + other */
  async add(other: Section<D>, base: Section<D> = this): Promise<void> {
    checkArguments('add', arguments, 2);
    await apply('add', this, [base, other]);
  }

  /** this = base · other, element by element */
  async multiply(other: Section<D>, base: Section<D> = this): Promise<void> {
    checkArguments('multiply', arguments, 2);
    await apply('multiply', this, [base, other]);
  }

  /** this = base + factor · other */
  async axpy(factor: Scalar<D>, other: Section<D>, base: Section<D> = this): Promise<void> {
    checkArguments('axpy', arguments, 3);
    await apply('axpy', this, [base, other], factor);
  }

  async conjugate(): Promise<void> {
    checkArguments('conjugate', arguments, 0);
    await apply('conjugate', this, [this]);
  }

  /** A small text map of which rank owns what. */
  describe(): string {
    checkArguments('describe', arguments, 0);
    return `${this.toString()}\n${ownerMap(this.layout)}`;
  }

  /** Ends this rank's use of the array. The memory returns once every rank has freed or dropped it. */
  free(): void {
    checkArguments('free', arguments, 0);
    this.storage.free();
    this.part = undefined;
  }

  /** For `using`. */
  [Symbol.dispose](): void {
    this.free();
  }

  override toString(): string {
    return `GlobalArray ${summaryOf(this.layout)}${this.device === 'gpu' ? ', on a GPU' : ''}`;
  }
}

/** One array of the same shape on every rank, each within reach of the others. */
export class Coarray<D extends Dtype = Dtype> {
  readonly shape: readonly number[];
  readonly dtype: D;
  private readonly images: Section<D>[] = [];

  /** @internal `all` has one leading axis, of ranks. */
  constructor(private readonly all: GlobalArray<D>) {
    this.shape = Object.freeze(all.shape.slice(1));
    this.dtype = all.dtype;
  }

  /** This rank's own array. */
  get local(): Local<D> {
    const { data, stride, offset } = this.all.local;
    return { data, shape: this.shape, stride: stride.slice(1), offset };
  }

  /** A rank's array, for one-sided calls. */
  on(rank: number): Section<D> {
    checkArguments('on', arguments, 1);
    return (this.images[rank] ??= this.all.slice(this.all.team.checkRank('on', 'rank', rank)));
  }

  free(): void {
    checkArguments('free', arguments, 0);
    this.all.free();
  }

  /** For `using`. */
  [Symbol.dispose](): void {
    this.free();
  }
}

/** An index space dealt to the ranks of a grid. Arrays align with it. */
export class Template {
  readonly team: Team;
  readonly shape: readonly number[];

  /** @internal `owners` says who holds each index. Its type means nothing. */
  constructor(
    team: Team,
    private readonly owners: Layout,
    private readonly halfAxis?: number,
    private readonly device?: DeviceName,
  ) {
    this.team = team;
    this.shape = owners.shape;
  }

  /** A text that is equal for two arrays of a job exactly if they have one shape, and the same ranks hold each element. */
  ownership(options: Pick<ArrayOptions, 'shape' | 'align'> = {}): string {
    checkArguments('ownership', arguments, 0, ALIGN_KEYS);
    return alignedLayout(this.owners, 'int32', options, MAX_VIEW_DIMENSIONS).ownership;
  }

  /** A new array of zeros. Every rank of the team creates it; nothing is sent. */
  array<D extends Dtype>(dtype: D, options: ArrayOptions = {}): GlobalArray<D> {
    checkArguments('array', arguments, 1, ARRAY_KEYS);
    const { memory } = options;
    const layout = alignedLayout(this.owners, dtype, options, memory ? MAX_VIEW_DIMENSIONS : MAX_DIMENSIONS);
    const device = chooseDevice('array', options.device ?? (memory ? 'cpu' : this.device));
    if (memory && device === 'gpu')
      throw new DeviceError(
        "array: the memory given is the host's, so the array cannot be on a GPU. Leave out one of the two.",
      );
    if (!memory) this.team.noteCreator(layout.key);
    const storage = memory ? Storage.over(this.team, layout, memory) : Storage.create(this.team, layout, device);
    const axes = options.align?.map((entry) => (typeof entry === 'object' && !entry.offset ? entry.axis : entry));
    storage.halfAxis = axes ? placeAmong(axes, this.halfAxis) : this.halfAxis;
    return new GlobalArray(storage);
  }

  /** The shape of this rank's part of such an array, and the global index of its first element. */
  localPart(options: Pick<ArrayOptions, 'shape' | 'align'> = {}): { shape: number[]; start: number[] } {
    checkArguments('localPart', arguments, 0, ALIGN_KEYS);
    const layout = alignedLayout(this.owners, 'int32', options, MAX_VIEW_DIMENSIONS);
    return { shape: layout.own.shape, start: layout.shape.map((_, axis) => layout.ownIndex(axis)) };
  }

  /** Calls `visit` with each index that this rank owns, in row-major order. */
  forEach(visit: (...index: number[]) => unknown): void {
    checkArguments('forEach', arguments, 1);
    forEachLocal(this.owners, (_, index) => void applied(visit, index));
  }
}

/** The ranks of a team, arranged in row-major order. */
export class Grid {
  readonly team: Team;
  readonly shape: readonly number[];
  /** Where this rank is. */
  readonly coordinates: readonly number[];

  /** @internal */
  constructor(team: Team, shape: readonly number[]) {
    if (product(checkShape('grid', shape, 1, MAX_DIMENSIONS)) !== team.size) {
      throw new ShapeError(
        `grid: ${shape.join('×')} is ${product(shape)} ranks, but the team has ${team.size}. Use a shape such as [${balancedGrid(team.size, shape.length).join(', ')}].`,
      );
    }
    this.team = team;
    this.shape = Object.freeze([...shape]);
    this.coordinates = Object.freeze(unflatten(team.rank, shape));
  }

  /** The distributed axes take the grid's axes in order. */
  template(shape: readonly number[], dist: readonly Distribution[]): Template {
    checkArguments('template', arguments, 2);
    return new Template(this.team, new Layout('int32', this.team, this.shape, dealAxes(this.shape, shape, dist)));
  }

  /** The team of the ranks that differ from this one only along `axis`. It sends nothing. */
  along(axis: number): Team {
    checkArguments('along', arguments, 1);
    const stride = packedStrides(this.shape)[checkAxis('along', axis, this.shape.length)];
    const { rank, members } = this.team;
    return this.team.teamOf(times(this.shape[axis], (i) => members[rank + (i - this.coordinates[axis]) * stride]));
  }

  /** The team along the last axis. */
  row(): Team {
    checkArguments('row', arguments, 0);
    return this.along(this.shape.length - 1);
  }

  /** The team along the first axis. */
  column(): Team {
    checkArguments('column', arguments, 0);
    return this.along(0);
  }
}

/** Some of a job's ranks, in an order. Every rank of a team makes its collective calls, in the same order. */
export class Team extends Communicator {
  /** The compute threads of this rank. */
  get threads(): number {
    return threadCount();
  }

  /** The host name of each rank. */
  get hosts(): string[] {
    return this.members.map((member) => this.runtime.hostOf(member));
  }

  /** The name of this rank's GPU. It loads the driver, and throws if there is no card to use. */
  get gpu(): string {
    return titleOf(card().facts);
  }

  /** What carries data between the ranks. */
  get transport(): TransportName {
    return this.runtime.transportOf(this.members);
  }

  /** Whether the ranks are on one host, so that large transfers cross no network. */
  get isLocal(): boolean {
    return this.runtime.areLocal(this.members);
  }

  /** The memory of each of the team's hosts. Collective. */
  async hostMemory(): Promise<HostMemory[]> {
    checkArguments('hostMemory', arguments, 0);
    return this.enter('hostMemory()', gatherHostMemory);
  }

  grid(shape: readonly number[]): Grid {
    checkArguments('grid', arguments, 1);
    return new Grid(this, shape);
  }

  /** With several distributed axes, the ranks form the most even grid. */
  template(shape: readonly number[], dist: readonly Distribution[]): Template {
    checkArguments('template', arguments, 2);
    return new Template(this, layoutOf(this, 'int32', shape, dist));
  }

  /** A new array of zeros, in blocks along its first axis. */
  array<D extends Dtype>(
    dtype: D,
    shape: readonly number[],
    options: Pick<ArrayOptions, 'shadow' | 'memory' | 'device'> = {},
  ): GlobalArray<D> {
    checkArguments('array', arguments, 2, ARRAY_KEYS);
    return this.template(
      shape,
      checkShape('array', shape, 0, MAX_DIMENSIONS).map((_, axis) => (axis ? '*' : 'block')),
    ).array(dtype, options);
  }

  /** A new array of zeros on each rank. */
  coarray<D extends Dtype>(dtype: D, shape: readonly number[], options: Pick<ArrayOptions, 'device'> = {}): Coarray<D> {
    checkArguments('coarray', arguments, 2, { known: ['device'] });
    const extents = checkShape('coarray', shape, 0, MAX_DIMENSIONS);
    checkDtype('array', dtype);
    const layout = blockLayout(this, dtype, [this.size, ...extents]);
    this.noteCreator(layout.key);
    return new Coarray(new GlobalArray(Storage.create(this, layout, chooseDevice('coarray', options.device))));
  }

  /** The speeds of the team's network, for `predictExchange`. Collective; measured once. */
  async networkSpeeds(): Promise<Required<NetworkSpeeds>> {
    checkArguments('networkSpeeds', arguments, 0);
    return this.enter('networkSpeeds()', (call) => call.combine().then(() => networkSpeeds(this)));
  }

  override toString(): string {
    return `Team of ${this.size}, rank ${this.rank}`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}

/** An array whose type is not known, so that no call refuses it. Testing its `dtype` narrows it. */
export type AnyArray = { [D in Dtype]: GlobalArray<D> }[Dtype] & GlobalArray & { elementType?: undefined };
