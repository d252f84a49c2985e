// Every ready-made kernel, which the build prints as C and as WebAssembly. They are written against ir.ts, where reading should
// begin. `loops/` compiles the bodies of loops, and `gpu/` writes a GPU's kernels.
import { untangle, untangleRow } from './untangle-kernels.js';
import { ELEMENT_BYTES, type Precision } from '../memory/items.js';
import { copyItems, copyRows, transpose } from './copy-kernels.js';
import { leaf, mix, pass, roots, twiddle } from './fft-kernels.js';
import { record, type Kernel, type Target } from './ir.js';
import { MATRIX_KERNELS } from './matrix-kernels.js';
import {
  CLOSING_RADICES,
  FETCHING_RADICES,
  LEAF_RADICES,
  PASS_RADICES,
  rowVectors,
  STRAIGHT_LENGTHS,
} from './radices.js';
import { realPass } from './real-kernels.js';
import { close, open, straightRow } from './row-kernels.js';
import { clear, gatherColumns, gatherRows, moveNumbers, scatterColumns, scatterRows } from './simd-batch-kernels.js';

/** Every kernel, by the name that programs call it. The order is the same for every target. */
export function catalogue(vectorBytes: number, hasFma: boolean): Map<string, Kernel> {
  const kernels = new Map<string, Kernel>();
  const define = (element: Precision, writers: Record<string, (t: Target) => void>, bytes = vectorBytes): void => {
    for (const [name, write] of Object.entries(writers))
      kernels.set(`${name}_${element}`, record(element, bytes, hasFma, write));
  };
  for (const element of ['f64', 'f32'] as const) {
    define(element, {
      ...MATRIX_KERNELS,
      roots,
      twiddle,
      untangle,
      gatherRows,
      scatterRows,
      clear,
      mix2: mix(2),
      mix4: mix(4),
    });

    for (const radix of LEAF_RADICES) define(element, { [`leaf${radix}`]: leaf(radix) });
    for (const radix of PASS_RADICES) define(element, { [`pass${radix}`]: pass(radix) });
    for (const radix of FETCHING_RADICES) {
      define(element, { [`leaf${radix}Fetching`]: leaf(radix, true) });
      if (PASS_RADICES.includes(radix)) define(element, { [`pass${radix}Fetching`]: pass(radix, true) });
    }
    for (const radix of PASS_RADICES.filter((r) => r % 2)) {
      define(element, {
        [`realForward${radix}`]: realPass(radix, false),
        [`realInverse${radix}`]: realPass(radix, true),
      });
    }
    for (const [direction, inverse] of [
      ['Forward', false],
      ['Inverse', true],
    ] as const) {
      define(element, { [`open${direction}`]: open(inverse), [`untangle${direction}`]: untangleRow(inverse) });
      for (const radix of [1, ...CLOSING_RADICES])
        define(element, { [`close${direction}${radix}`]: close(radix, inverse) });
      for (const n of STRAIGHT_LENGTHS) {
        const vectors = rowVectors(n, { vectorBytes, hasFma, lanes: vectorBytes / ELEMENT_BYTES[element] });
        define(element, { [`row${direction}${n}`]: straightRow(n, inverse) }, vectors.vectorBytes);
      }
    }
    for (const parts of [1, 2]) {
      define(element, {
        [`gatherColumns${parts}`]: gatherColumns(parts),
        [`scatterColumns${parts}`]: scatterColumns(parts),
        [`gatherNumbers${parts}`]: moveNumbers(parts, 'gather'),
        [`scatterNumbers${parts}`]: moveNumbers(parts, 'scatter'),
      });
    }
  }

  define('f32', { copyItems4: copyItems(1), transpose4: transpose(4) });
  define('f64', {
    copyRows,
    copyItems8: copyItems(1),
    copyItems16: copyItems(2),
    transpose8: transpose(8),
    transpose16: transpose(16),
  });
  return kernels;
}
