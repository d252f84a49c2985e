/// <reference lib="esnext.disposable" preserve="true" />
// An array whose elements lie on a team's ranks. The classes in this folder are what users hold, and they delegate: `layout/` says
// where elements live, `graph/` evaluates expressions, `loops/` runs `forall`, and `moves/` moves data. Begin here, then section.ts.
import { expectUse } from '../src/memory/arena.js';
import type { Memory } from '../src/memory/memory.js';
import { checkArguments } from '../src/support/arguments.js';
import type { AxisSpread, Computed, Local } from './array-types.js';
import { checkOperands, moveViews, update } from './graph/updates.js';
import { ownerMap, summaryOf } from './layout/describe.js';
import type { Data, Dtype, Scalar, Value } from './layout/dtypes.js';
import { checkIndex, globalIndexOf, indicesAlong, localIndexOf } from './layout/indices.js';
import type { Layout } from './layout/layout.js';
import { wholeOf } from './layout/place.js';
import { reshapePlace } from './layout/reshaping.js';
import { dataIn, fillPart, mapPart } from './loops/elements.js';
import { assign } from './moves/gmove.js';
import { transposeInPlace } from './moves/in-place.js';
import { checkIdle } from './moves/queue.js';
import { reduceShadow, reflect, type ShadowOptions } from './moves/shadows.js';
import type { Storage } from './moves/storage.js';
import { SHADOW_KEYS } from './option-keys.js';
import { Section } from './section.js';
import type { Team } from './team.js';
import type { Template } from './template.js';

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
      ranks: over?.distribution.ranks ?? 1,
      gridAxis: over?.gridAxis,
      cycleWidth: over?.distribution.width,
      offset: over?.offset ?? 0,
      shadow: Math.max(below, above),
      ...(below !== above && { shadowSides: [below, above] as const }),
    }));
  }

  /** A template of this shape with these owners, for making arrays that are aligned with this one. */
  get template(): Template {
    return this.team.templateOf(this.layout, this.storage.halfAxis, this.device);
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
    return this.derive('reshaped', reshapePlace(this.layout, shape, options.padded));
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
    checkOperands('copy', this, [source]);
    await moveViews(
      'copy',
      this,
      source,
      {},
      (x) => x,
      () => assign('copy', [[this, source]]),
    );
  }

  /** this = factor · source */
  async scale(factor: Scalar<D>, source: Section<D> = this): Promise<void> {
    checkArguments('scale', arguments, 2);
    await update('scale', this, [source], factor);
  }

  /** this = base + other */
  async add(other: Section<D>, base: Section<D> = this): Promise<void> {
    checkArguments('add', arguments, 2);
    await update('add', this, [base, other]);
  }

  /** this = base · other, element by element */
  async multiply(other: Section<D>, base: Section<D> = this): Promise<void> {
    checkArguments('multiply', arguments, 2);
    await update('multiply', this, [base, other]);
  }

  /** this = base + factor · other */
  async axpy(factor: Scalar<D>, other: Section<D>, base: Section<D> = this): Promise<void> {
    checkArguments('axpy', arguments, 3);
    await update('axpy', this, [base, other], factor);
  }

  async conjugate(): Promise<void> {
    checkArguments('conjugate', arguments, 0);
    await update('conjugate', this, [this]);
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

/** An array whose type is not known, so that no call refuses it. Testing its `dtype` narrows it. */
export type AnyArray = { [D in Dtype]: GlobalArray<D> }[Dtype] & GlobalArray & { elementType?: undefined };
