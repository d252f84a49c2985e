// Sparse matrices from files.
import { checkArguments } from '../../src/support/arguments.js';
import { FileError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { checkTeam } from '../../io/chunks/load.js';
import { checkPath, isZip, onDiskLater, onFirst, withOpenFile } from '../../io/disk.js';
import { loadNpy } from '../../io/npy/load.js';
import { textInNpz } from '../../io/npy/npz.js';
import type { GlobalArray } from '../../pgas/global-array.js';
import { afterAgreeing } from '../../pgas/moves/queue.js';
import type { Team } from '../../pgas/team.js';
import { stretchWith } from './entries.js';
import { readMatrixMarket } from './matrix-market.js';
import { sparseFromVectors, SparseMatrix } from './matrix.js';

/** SciPy's name of the format, or nothing if the file is no zip archive. */
const scipyFormatOf = (path: string): Promise<string | undefined> =>
  withOpenFile(path, async (file) => {
    const format = (await isZip(file)) ? ((await textInNpz(file, path, 'format')) ?? '') : undefined;
    await file.handle.close();
    return format;
  });

/** The row of each entry, from where the rows start. A rank fetches only the starts around its own entries. */
async function expandStarts(
  path: string,
  starts: GlobalArray<'float64'>,
  count: number,
): Promise<GlobalArray<'float64'>> {
  const { team, local, size } = starts;
  const rows = team.array('float64', [count], { device: 'cpu' });
  const isRising = local.data.every((start, i) => i === 0 || start >= local.data[i - 1]);
  const parts = (await team.allgather({ isRising, first: local.data.at(0), last: local.data.at(-1) })).filter(
    ({ first }) => first !== undefined,
  );
  const ends = parts.flatMap(({ first, last }) => [first, last] as number[]);
  if (
    !parts.every((part) => part.isRising) ||
    ends[0] !== 0 ||
    ends.at(-1) !== count ||
    ends.some((end, i) => end < ends[i - 1])
  )
    throw new FileError(`${path} is damaged: its indptr does not rise from 0 to its ${count} entries.`);
  const own = rows.local.data;
  const width = Math.ceil(size / team.size);
  const first = team.rank * Math.ceil(count / team.size);
  const [low, high] = [first, first + own.length].map((entry) =>
    stretchWith([...parts.map((part) => part.first as number), Infinity], entry),
  );
  const near = own.length > 0 ? await starts.slice([low * width, Math.min(size, (high + 1) * width + 1)]).get() : [];
  for (let k = 0, row = 0; k < own.length; k++) {
    while (near[row + 1] <= first + k) row++;
    own[k] = low * width + row;
  }
  await team.barrier();
  return rows;
}

async function loadScipy(team: Team, path: string, format: string): Promise<SparseMatrix> {
  if (!['csr', 'csc', 'coo'].includes(format))
    throw new FileError(
      format
        ? `${path} holds a sparse matrix in the format ${show(format.slice(0, 20))}. Convert it with tocsr() before save_npz.`
        : `${path} holds no sparse matrix. Write one with scipy.sparse.save_npz, or read arrays with loadNpy.`,
    );
  const arrays: GlobalArray[] = [];
  const load = async (name: string): Promise<GlobalArray<'float64'>> => {
    const array = await loadNpy(team, path, { name, device: 'cpu', ...(name !== 'data' && { dtype: 'float64' }) });
    arrays.push(array);
    return array as GlobalArray<'float64'>;
  };
  try {
    const shape = [...(await (await load('shape')).get())];
    const values = await load('data');
    const major = format === 'coo' ? await load('row') : await expandStarts(path, await load('indptr'), values.size);
    const minor = await load(format === 'coo' ? 'col' : 'indices');
    arrays.push(major);
    const vectors = format === 'csc' ? [minor, major, values] : [major, minor, values];
    return await sparseFromVectors(
      path,
      vectors.map((vector) => vector.toNode()),
      shape,
    );
  } finally {
    for (const array of arrays) array.free();
  }
}

/** From SciPy's `.npz`, or from a Matrix Market file, which may be gzipped. Collective. */
export async function loadSparse(team: Team, file: string | URL): Promise<SparseMatrix> {
  checkArguments('loadSparse', arguments, 2);
  checkTeam('loadSparse', team);
  const path = checkPath('loadSparse', file);
  const found = await afterAgreeing(team, `loadSparse(${show(path)})`, [], async (call) => {
    const format = await onFirst(call, () => onDiskLater('read', path, () => scipyFormatOf(path)));
    if (format !== undefined) return format;
    const { shape, entries } = await readMatrixMarket(call, path);
    return SparseMatrix.from(call, entries.parts === 2 ? 'complex128' : 'float64', shape, entries);
  });
  return typeof found === 'string' ? loadScipy(team, path, found) : found;
}
