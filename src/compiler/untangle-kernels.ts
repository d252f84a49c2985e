// Between the spectrum of a real line and that of its samples paired as complex numbers.
import { cadd, cmul, complex, conjugate, cscale, csub, loadSlot, type Complex } from './complex.js';
import {
  add,
  constant,
  integerArguments,
  loadSplat,
  loop,
  minus,
  mul,
  plus,
  realArgument,
  register,
  scaled,
  storeFirst,
  sub,
  type Int,
  type Target,
  type Writer,
} from './ir.js';
import { loadInterleaved, reverseLanes, storeInterleaved } from './lanes.js';

/**
 * With a ascending from lowIn, b the conjugates descending from highIn and w = (re + i·im)·table[k], it writes
 * scale·(a + b) + w·(a − b) and, descending, conj(scale·(a + b) − w·(a − b)). Arguments 0 to 2 are re, im and scale.
 */
function untanglePairs(t: Target, [steps, table, lowOut, highOut, lowIn, highIn]: Int[]): void {
  const base = complex(realArgument(0), realArgument(1));
  const scale = realArgument(2);
  const slot = 2 * t.vectorBytes;
  const mirrored = (z: Complex): Complex => conjugate(complex(reverseLanes(t, z.re), reverseLanes(t, z.im)));
  loop(steps, (i) => {
    const offset = scaled(i, slot);
    const a = loadInterleaved(t, plus(lowIn, offset));
    const b = mirrored(loadInterleaved(t, minus(highIn, offset)));
    const even = cscale(scale, cadd(a, b));
    const odd = cmul(cmul(base, loadSlot(t, plus(table, offset))), csub(a, b));
    storeInterleaved(t, plus(lowOut, offset), cadd(even, odd));
    storeInterleaved(t, minus(highOut, offset), mirrored(csub(even, odd)));
  });
}

/** (re, im, scale, steps, table, lowOut, highOut, lowIn, highIn): some bins of a long line, and their mirror images. */
export const untangle: Writer = (t) => untanglePairs(t, integerArguments(6, 3));

/** (re, im, scale, steps, table): all bins of a line, to `dst`. The forward direction reads there too, and the inverse at `src`. */
export const untangleRow =
  (inverse: boolean): Writer =>
  (t) => {
    const [steps, table] = integerArguments(2, 3);
    const to = register('dst');
    const from = register(inverse ? 'src' : 'dst');
    const slot = 2 * t.vectorBytes;
    const last = scaled(steps, 2 * slot);
    // The middle bin is its own mirror image, and is written twice.
    const starts = (line: Int): Int[] => [plus(line, 2 * t.elementBytes), minus(plus(line, last), slot)];
    untanglePairs(t, [steps, table, ...starts(to), ...starts(from)]);
    const a = loadSplat(from);
    const b = loadSplat(plus(from, inverse ? last : t.elementBytes));
    const scale = mul(realArgument(2), constant(inverse ? 1 : 2));
    storeFirst(to, mul(scale, add(a, b)));
    storeFirst(plus(to, inverse ? t.elementBytes : last), mul(scale, sub(a, b)));
    for (const bin of inverse ? [] : [to, plus(to, last)]) storeFirst(bin, constant(0), t.elementBytes);
  };
