// The six-step FFT. With j = j1·n2 + j2 and k = k1 + k2·n1, a transform of n = n1·n2 points is n2 transforms down the
// columns of an n1×n2 matrix, a twiddle by ω^(k1·j2), and n1 transforms along its rows. The transposes are gmoves.
import { complexOf, isComplex } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import type { Place } from '../../pgas/layout/place.js';
import { reshapePlace } from '../../pgas/layout/reshaping.js';
import { permutePlace } from '../../pgas/layout/slicing.js';
import { blockLayout } from '../../pgas/layout/templates.js';
import type { Step } from '../steps/step.js';
import { exchange } from '../steps/steps.js';
import { transformStep } from '../steps/transform-step.js';

export class SixStep {
  /** Whole columns on each rank, before and after their transform. A real signal keeps only half of the rows. */
  readonly samples: Layout;
  private readonly columns: Layout;
  /** Whole rows on each rank. After the transform, entry [k1][k2] is bin k1 + k2·n1. */
  readonly rows: Layout;

  constructor(
    { ranks, dtype }: Pick<Layout, 'ranks' | 'dtype'>,
    readonly n1: number,
    readonly n2: number,
  ) {
    const shape = [isComplex(dtype) ? n1 : Math.floor(n1 / 2) + 1, n2];
    this.samples = blockLayout(ranks, dtype, [n1, n2], 1);
    [this.rows, this.columns] = [0, 1].map((axis) => blockLayout(ranks, complexOf(dtype), shape, axis));
  }

  private along(axis: number, from: Layout, to: Layout, inverse: boolean, scale: number, twiddled = false): Step {
    const kind = from.dtype === to.dtype ? 'c2c' : 'real';
    const twiddle = twiddled ? { n: this.n1 * this.n2, axis: 1 - axis } : undefined;
    const line = { kind, n: this.samples.shape[axis], inverse } as const;
    return transformStep(from, to, { lines: [{ axis, line }], scale, twiddle });
  }

  /** A shorter vector is the first samples, and the rest are zeros. */
  private readonly matrix = (vector: Layout): Place => reshapePlace(vector, this.samples.shape, true);
  scatter = (vector: Layout): Step =>
    exchange(vector, this.samples, { src: this.matrix(vector), clear: vector.shape[0] < this.n1 * this.n2 });
  gather = (vector: Layout): Step => exchange(this.samples, vector, { dst: this.matrix(vector) });

  /** From the samples to the rows of the spectrum. */
  analyse = (inverse: boolean, scale: number): Step[] => [
    this.along(0, this.samples, this.columns, inverse, 1, true),
    exchange(this.columns, this.rows),
    this.along(1, this.rows, this.rows, inverse, scale),
  ];

  /** From the rows to a vector in natural order. */
  order = (vector: Layout): Step =>
    exchange(this.rows, vector, { dst: permutePlace(reshapePlace(vector, [this.n2, this.n1])) });

  /** `analyse` in reverse. */
  synthesise = (inverse: boolean, scale: number): Step[] => [
    this.along(1, this.rows, this.rows, inverse, 1, true),
    exchange(this.rows, this.columns),
    this.along(0, this.columns, this.samples, inverse, scale),
  ];
}
