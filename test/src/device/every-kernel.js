// Runs each kind of kernel once, and prints those whose results differ from the processor's. It is small enough for Oclgrind.
import { forall, spmd, transpose } from 'panarray';
import * as fft from 'panarray/fft';
import { matmul } from 'panarray/linalg';
import { relativeError } from '../../support/dft.js';

/** Oclgrind cannot take calls from two threads at once, which `get` on several ranks would make. */
async function values(array) {
  const copy = array.template.array(array.dtype, { device: 'cpu' });
  await copy.copy(array);
  await array.team.barrier();
  return [...(await copy.get())];
}

async function scattered(x) {
  await x.team.barrier();
  if (x.team.rank === 0) await x.scatter([3, 40, 3], Float64Array.of(1, 2, 3), 'sum');
  await x.team.barrier();
  return x;
}

async function looped(x, body, options) {
  const [y, table] = [x.template.array(x.dtype), new Float64Array(5)];
  const { total = 0 } = await forall(body, { x, y, table, total: 0 }, options);
  return [...(await values(y)), ...table, total];
}

async function turned(x) {
  const y = x.team.array(x.dtype, x.shape.toReversed(), { device: x.device });
  await transpose(y, x);
  return y;
}

const inverseOf = (n) => (x) => fft.irfft(x, { n });
const CASES = {
  'a line in one pass': ['complex128', [3, 360], fft.fft],
  'a line whose parts take turns in local memory': ['complex128', [1, 4096], fft.ifft],
  'strided lines': ['complex64', [48, 21], (x) => fft.fft(x, { axis: 0 })],
  'a line in two passes': ['complex128', [1, 4608], fft.fft],
  'a convolution': ['complex128', [2, 37], fft.fft],
  'a real line': ['float64', [3, 60], fft.rfft],
  'a real line in passes': ['float64', [1, 8640], fft.rfft],
  'an odd real line': ['float32', [2, 45], fft.rfft],
  'back to even reals': ['complex128', [3, 31], inverseOf(60)],
  'back to odd reals': ['complex128', [3, 23], inverseOf(45)],
  'a cosine transform': ['float64', [2, 24], fft.dct],
  'a distributed line': ['complex128', [144], fft.fft],
  'a transpose': ['float32', [70, 90], turned],
  'a transpose of wide elements': ['complex128', [40, 21], turned],
  'a product': ['complex128', [70, 19], (x) => matmul(x, x.permute())],
  'a product of singles': ['float32', [130, 18], (x) => matmul(x, x.permute())],
  'sums along rows': ['float64', [9, 300], (x) => x.sum({ axes: 1 })],
  'extremes along columns': ['float64', [70, 40], (x) => x.max({ axes: 0 })],
  'statements and reductions': [
    'float64',
    [5001],
    async (x) => (await x.axpy(2, x), [await x.sum(), await x.dot(x), await x.min()]),
  ],
  'a stencil with a total': [
    'float64',
    [20, 30],
    (x) => looped(x, '(i, j) => { y = x[i - 1, j] - x[i, j + 1]; total += y * y; }', { outside: 'periodic' }),
  ],
  'computed subscripts': [
    'float64',
    [700],
    (x) => looped(x, '(i) => { y = x[floor(700 * x)]; table[floor(5 * x)] += x; }'),
  ],
  'listed elements': ['float64', [50], scattered],
};

await spmd(async (world) => {
  const wrong = [];
  for (const [name, [dtype, shape, compute]] of Object.entries(CASES)) {
    const results = [];
    for (const device of ['gpu', 'cpu']) {
      const result = await compute(await world.array(dtype, shape, { device }).random({ seed: 1 }));
      results.push(Array.isArray(result) ? result : await values(result));
    }
    if (!(relativeError(...results) <= (/float32|complex64/.test(dtype) ? 5e-7 : 2e-15))) wrong.push(name);
  }
  if (world.rank === 0) console.log(JSON.stringify({ card: world.gpu, cases: Object.keys(CASES).length, wrong }));
});
