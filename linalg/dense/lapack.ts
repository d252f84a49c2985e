// Large real eigenvalue and singular value problems by OpenBLAS, where it is installed. Its divide and conquer does a fraction
// of the work of our QR steps.
import { threadCount } from '../../src/device/threads.js';
import { allocate } from '../../src/memory/allocator.js';
import { addressOf } from '../../src/memory/memory.js';
import { cores } from '../../src/support/machine.js';
import { blockingFunction } from '../../src/support/system-library.js';
import { Dense } from './dense.js';

/** Below this side, loading the library would cost more than it saves. */
const LEAST_SIDE = 128;
const OPENBLAS = ['libopenblas.so.0', 'libopenblas.0.dylib'];

type Argument = string | number | Dense | Float64Array;
type Routine = (...args: Argument[]) => boolean;

/** Fortran takes every argument by its address. */
function inMemory(argument: Argument): Int32Array | Float64Array {
  if (argument instanceof Dense) return argument.data.subarray(argument.offset);
  if (typeof argument === 'object') return argument;
  return new Int32Array(new ArrayBuffer(4)).fill(typeof argument === 'string' ? argument.charCodeAt(0) : argument);
}

export const suitsLapack = (a: Dense): boolean =>
  a.parts === 1 && a.rows >= LEAST_SIDE && process.env.PANARRAY_LAPACK !== 'none';

/**
 * A routine whose arguments end with its workspace, which this provides. It gives whether it succeeded. `idleRanks` wait
 * meanwhile, so their cores are free.
 */
function routineFor(name: string, a: Dense, integers: number, idleRanks: number): Routine | undefined {
  const setting = process.env.PANARRAY_LAPACK;
  if (!suitsLapack(a)) return undefined;
  const libraries = setting ? [setting] : OPENBLAS;
  const routine = blockingFunction(libraries, `${name}_`);
  if (!routine) return undefined;
  blockingFunction(libraries, 'openblas_set_num_threads')?.(Math.min(cores().count, threadCount() * (1 + idleRanks)));
  const integerWork = new Int32Array(new ArrayBuffer(4 * integers));

  function call(args: Argument[], work: Float64Array, length: number): boolean {
    const workspace = [work, inMemory(length), integerWork, ...(name === 'dsyevd' ? [inMemory(integers)] : [])];
    // The last is the status.
    const all = [...args.map(inMemory), ...workspace, inMemory(0)];
    // The lengths of the texts follow.
    routine?.(...all.map(addressOf), 1, 1);
    return all[all.length - 1][0] === 0;
  }

  return (...args) => {
    const needed = new Float64Array(new ArrayBuffer(8));
    if (!call(args, needed, -1)) return false;
    const work = allocate(8 * needed[0], { zeroed: false });
    try {
      return call(args, new Float64Array(work.buffer, work.byteOffset, needed[0]), needed[0]);
    } finally {
      work.release();
    }
  };
}

/** Of the lower triangle, in rising order. Nothing, if the library is missing or fails. It overwrites the matrix. */
export function eigenpairsByLapack(
  a: Dense,
  needsVectors: boolean,
  idleRanks: number,
): { values: Float64Array; vectors: Dense } | undefined {
  const n = a.rows;
  const dsyevd = routineFor('dsyevd', a, 3 + 5 * n, idleRanks);
  if (!dsyevd) return undefined;
  const values = new Float64Array(n);
  return dsyevd(needsVectors ? 'V' : 'N', 'L', n, a, a.stride, values) ? { values, vectors: a } : undefined;
}

/** Of a square matrix, in falling order. Nothing, if the library is missing or fails. */
export function singularValuesByLapack(
  a: Dense,
  needsVectors: boolean,
): { values: Float64Array; u: Dense; v: Dense } | undefined {
  const n = a.rows;
  const dgesdd = routineFor('dgesdd', a, 8 * n, 0);
  if (!dgesdd) return undefined;
  const values = new Float64Array(n);
  const copy = a.copy();
  const [u, vh] = [0, 1].map(() => a.like(needsVectors ? n : 1));
  if (!dgesdd(needsVectors ? 'S' : 'N', n, n, copy, copy.stride, values, u, u.stride, vh, vh.stride)) return undefined;
  return needsVectors ? { values, u, v: vh.adjoint() } : { values, u: a.like(0), v: a.like(0) };
}
