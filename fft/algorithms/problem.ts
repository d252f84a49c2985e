import { complexOf, type Dtype, realOf } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { spectrumShape, type Transform } from '../local/transform.js';
import type { Step } from '../steps/step.js';

/** `'slab'`, `'pencil'` and a grid's shape name the process grid. The last two are the algorithms for cyclic data. */
export type Decomposition = 'auto' | 'slab' | 'pencil' | readonly number[] | 'volumetric' | 'cyclic';

export interface Problem {
  /** The array to transform. Where it is shorter or longer than the transform, it is padded or cropped. */
  input: Layout;
  transform: Transform;
  inverse: boolean;
  decomposition: Decomposition;
  /** Whether the result may stay in any order that the way back accepts. */
  unordered?: boolean;
  /** Whether the spectrum takes the place of a real array, whose rows are padded for it. */
  padded?: boolean;
}

export interface Solution {
  name: string;
  steps: Step[];
  /** The opposite transform, from the result's layout back to the input's. */
  back: () => Step[];
  /** The result's layout, if the last step sees its memory under another. */
  output?: Layout;
}

export const outputOf = ({ output, steps }: Solution): Layout => output ?? steps[steps.length - 1].to;

/** The type and shape of the signal, or of the spectrum. */
export function sideOf(
  { input, transform }: { input: Pick<Layout, 'dtype'>; transform: Transform },
  spectrum: boolean,
): { dtype: Dtype; shape: readonly number[] } {
  const complex = transform.kind === 'c2c' || (transform.kind === 'r2c' && spectrum);
  return {
    dtype: (complex ? complexOf : realOf)(input.dtype),
    shape: spectrum ? spectrumShape(transform) : transform.shape,
  };
}
