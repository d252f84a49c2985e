// The six-step FFT. With j = j1·n2 + j2 and k = k1 + k2·n1, a transform of n = n1·n2 points is n2 transforms down the
// columns of an n1×n2 matrix, a twiddle by ω^(k1·j2), and n1 transforms along its rows. The transposes are gmoves.
import type { Step } from './chain.js';
import { complexOf, Form, isComplex } from './form.js';
import { exchange } from './steps.js';
import { transformStep } from './transform-step.js';

export class SixStep {
  /** Whole columns on each rank, before and after their transform. A real signal keeps only half of the rows. */
  readonly samples: Form;
  private readonly columns: Form;
  /** Whole rows on each rank. After the transform, entry [k1][k2] is bin k1 + k2·n1. */
  readonly rows: Form;

  constructor(
    { team, dtype }: Pick<Form, 'team' | 'dtype'>,
    readonly n1: number,
    readonly n2: number,
  ) {
    const height = isComplex(dtype) ? n1 : Math.floor(n1 / 2) + 1;
    this.samples = Form.blocks(team, dtype, [n1, n2], 1);
    this.columns = Form.blocks(team, complexOf(dtype), [height, n2], 1);
    this.rows = Form.blocks(team, complexOf(dtype), [height, n2], 0);
  }

  private down(from: Form, to: Form, inverse: boolean, scale: number, twiddled: boolean): Step {
    const line = { kind: isComplex(this.samples.dtype) ? 'c2c' : 'real', n: this.n1, inverse } as const;
    return transformStep(from, to, {
      lines: [{ axis: 0, line }],
      scale,
      twiddle: twiddled ? { n: this.n1 * this.n2, axis: 1 } : undefined,
    });
  }

  private across(inverse: boolean, scale: number, twiddled: boolean): Step {
    const line = { kind: 'c2c', n: this.n2, inverse } as const;
    return transformStep(this.rows, this.rows, {
      lines: [{ axis: 1, line }],
      scale,
      twiddle: twiddled ? { n: this.n1 * this.n2, axis: 0 } : undefined,
    });
  }

  /** From a vector to the matrix of samples. A shorter vector is padded with zeros. */
  scatter(vector: Form): Step {
    return exchange(vector, this.samples, {
      src: (x) => x.reshaped(this.samples.shape, { padded: true }),
      clear: vector.shape[0] < this.n1 * this.n2,
    });
  }

  /** From the samples to the rows of the spectrum. */
  analyse(inverse: boolean, scale: number): Step[] {
    return [
      this.down(this.samples, this.columns, inverse, 1, true),
      exchange(this.columns, this.rows),
      this.across(inverse, scale, false),
    ];
  }

  /** From the rows to a vector in natural order. */
  order(vector: Form): Step {
    return exchange(this.rows, vector, { dst: (y) => y.reshaped([this.n2, this.n1]).permute() });
  }

  /** `analyse` in reverse: from the rows of a spectrum to the samples. */
  synthesise(inverse: boolean, scale: number): Step[] {
    return [
      this.across(inverse, 1, true),
      exchange(this.rows, this.columns),
      this.down(this.columns, this.samples, inverse, scale, false),
    ];
  }

  /** `scatter` in reverse. A shorter vector takes the first samples. */
  gather(vector: Form): Step {
    return exchange(this.samples, vector, { dst: (x) => x.reshaped(this.samples.shape, { padded: true }) });
  }
}
