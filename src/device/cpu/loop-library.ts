// Builds loop kernels with the machine's C compiler.
import { createHash } from 'node:crypto';
import { whenCollected } from '../../memory/collected.js';
import type { Addon } from '../../support/addon.js';
import { compilerCommand } from '../../support/machine.js';
import { buildLibrary } from '../library-cache.js';
import type { LoopCode } from './run-loop.js';

/** No flag lets the compiler change a result, except the order of a sum. */
const FLAGS = [
  '-O2',
  '-fopenmp-simd',
  '-ftree-vectorize',
  '-fpeel-loops',
  '-fno-math-errno',
  '-fno-trapping-math',
  '-ffp-contract=off',
  '-fwrapv',
  '-fno-strict-aliasing',
  '-fPIC',
  '-shared',
  '-w',
];
const VECTOR_FLAGS: Record<number, string[]> = {
  32: ['-mavx2', '-mfma', '-mtune=haswell'],
  64: ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mtune=haswell'],
};

/** Made apart from the code, which it must not keep alive. */
const unloader = (native: Addon, library: number) => (): void => native.unloadLibrary(library);

/** The library stays loaded for as long as the result lives. */
function load(path: string, native: Addon): LoopCode | undefined {
  const library = native.loadLibrary(path);
  const address = library && native.findFunction(library, 'run');
  if (!address) return void (library && native.unloadLibrary(library));
  const code: LoopCode = { kind: 'function', address };
  whenCollected(code, unloader(native, library));
  return code;
}

/** Throws if there is no working compiler. */
export function buildLoop(source: string, native: Addon): LoopCode {
  const command = [...compilerCommand(), ...FLAGS, ...(VECTOR_FLAGS[native.vectorBytes] ?? [])];
  const file = `${createHash('sha256')
    .update(JSON.stringify([process.platform, process.arch, command, source]))
    .digest('hex')
    .slice(0, 40)}.so`;
  return buildLibrary({ folder: 'loops', file, command, source, load: (path) => load(path, native) });
}
