/// <reference lib="esnext.disposable" preserve="true" />
import { checkArguments } from '../src/support/arguments.js';
import type { Local } from './array-types.js';
import type { GlobalArray } from './global-array.js';
import type { Dtype } from './layout/dtypes.js';
import type { Section } from './section.js';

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
