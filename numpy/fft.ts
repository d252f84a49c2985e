// np.fft
import { binWidth, shiftedNode } from '../fft/frequencies.js';
import type { Axes } from '../fft/local/transform.js';
import { iota } from '../pgas/graph/maps.js';
import { type Node, scalarNode } from '../pgas/graph/node.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Operand, TypeOf } from '../pgas/operand-types.js';
import type { Expression } from '../pgas/tensor.js';
import { infix, select } from '../src/compiler/loops/build.js';
import { checkOptions } from '../src/support/arguments.js';
import { applyCreationOptions, CREATION_KEYS, type CreationOptions } from './creation.js';
import { defineExpression, formulaNode } from './define.js';

export * from '../fft/expressions.js';

export interface FrequencyOptions<D extends Dtype = Dtype> extends CreationOptions<D> {
  /** The spacing of the samples. By default 1. */
  d?: number;
}

const frequencies = (
  name: string,
  isHalf: boolean,
): (<D extends 'float32' | 'float64' = 'float64'>(
  n: number,
  spacing?: number | FrequencyOptions<D>,
) => Expression<D>) =>
  defineExpression(name, [0, 2], [], (n: number, given: number | FrequencyOptions = {}) => {
    const options = typeof given === 'object' ? given : { d: given };
    checkOptions(name, options, { known: ['d', ...CREATION_KEYS] });
    const unit = scalarNode(binWidth(name, n, options.d ?? 1), 'float64');
    const bins = iota(isHalf ? Math.floor(n / 2) + 1 : n);
    return applyCreationOptions(
      name,
      formulaNode(name, 'float64', [bins, unit, scalarNode(n, 'float64')], (k, width, count) =>
        infix(isHalf ? k : select(infix(infix(2, '*', k), '<', count), k, infix(k, '-', count)), '*', width),
      ),
      options,
    );
  });

export const fftfreq = frequencies('fftfreq', false);
export const rfftfreq = frequencies('rfftfreq', true);

const shifting = (
  name: string,
  sign: number,
): (<X extends Operand>(x: X, options?: { axes?: Axes }) => Expression<TypeOf<X>>) =>
  defineExpression(name, [1, 0], ['axes'], (x: Node, { axes }: { axes?: Axes }) => shiftedNode(name, x, sign, axes));

export const fftshift = shifting('fftshift', 1);
export const ifftshift = shifting('ifftshift', -1);
