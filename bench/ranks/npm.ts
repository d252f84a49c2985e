// Other complex FFTs on npm. Those in WebAssembly are given data that is already in their memory.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import FftJs from 'fft.js';
import type { Team } from 'panarray';
import { fillInput, type Workload } from './workload.js';

export function fftJs(_: Team, n: number): Workload {
  const [plan, x, y] = [new FftJs(n), fillInput(new Float64Array(2 * n)), new Float64Array(2 * n)];
  return { run: () => plan.transform(y, x) };
}

export async function pffft(_: Team, n: number): Promise<Workload> {
  const path = createRequire(import.meta.url).resolve('@echogarden/pffft-wasm/simd');
  const library = await (await import(path)).default({ wasmBinary: readFileSync(path.replace(/js$/, 'wasm')) });
  const plan = library._pffft_new_setup(n, 1);
  const [x, y, work] = [0, 1, 2].map(() => library._pffft_aligned_malloc(8 * n));
  fillInput(library.HEAPF32.subarray(x / 4, x / 4 + 2 * n));
  return { run: () => library._pffft_transform_ordered(plan, x, y, work, 0) };
}
