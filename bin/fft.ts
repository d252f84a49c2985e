import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fftn, ifftn, irfftn, rfftn, type Norm } from '../fft/index.js';
import { checkAxes } from '../fft/local/transform.js';
import { collective, type GlobalArray } from '../index.js';
import { isInteger } from '../pgas/layout/dtypes.js';
import { writeAtomically } from '../src/support/atomic-file.js';
import { ArgumentError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { progressBar } from '../src/support/progress.js';
import { printable } from '../src/support/table.js';
import { formatByName } from '../io/describe.js';
import { loadInput, saveOutput, type InputOptions } from './array-files.js';
import { checkWritable, onRanks, type JobOptions } from './job.js';
import { plotSpectrum } from './plot.js';

interface Options extends JobOptions, InputOptions {
  outputDataset?: string;
  inverse?: boolean;
  real?: boolean;
  axes?: number[];
  shape?: number[];
  norm?: Norm;
  plot?: string;
}

/** Equal for two names of one file. */
function identityOf(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
  return stats ? `${stats.dev} ${stats.ino}` : resolve(path);
}

function checkFiles(input: string, output: string, plot?: string): void {
  const written = plot === undefined ? [output] : [output, plot];
  for (const path of written) {
    if (path === plot || formatByName(path) !== 'zarr') checkWritable('output file', path);
    if (identityOf(path) === identityOf(input))
      throw new ArgumentError(`${show(path)} is the input file, which is never overwritten. Choose another name.`);
  }
  if (plot !== undefined && identityOf(plot) === identityOf(output))
    throw new ArgumentError(`The plot and the result would both be ${show(plot)}. Choose another name.`);
}

/** Integers become doubles, as in NumPy. */
async function asFloats(x: GlobalArray): Promise<GlobalArray> {
  if (!isInteger(x.dtype)) return x;
  const floats = await x.astype('float64');
  x.free();
  return floats;
}

async function onProcessor(x: GlobalArray): Promise<GlobalArray> {
  if (x.device === 'cpu') return x;
  const copy = x.template.array(x.dtype, { device: 'cpu' });
  await copy.copy(x);
  return copy;
}

export function fftCommand(input: string, output: string, options: Options): Promise<void> {
  const { inverse, real, axes, shape, norm, plot } = options;
  return onRanks(options, async (world) => {
    const first = world.rank === 0;
    await collective(world, 'checking the files', [], (steps) =>
      steps.everywhere(
        () =>
          first &&
          checkFiles(formatByName(input) === 'zarr' ? join(input, options.dataset ?? '') : input, output, plot),
      ),
    );
    const bar = first ? progressBar('fft') : undefined;
    const x = await asFloats(
      await loadInput(world, input, options, { onProgress: (fraction) => bar?.update(fraction / 3, 'reading') }),
    );
    bar?.update(1 / 3, 'transforming');
    const y = await (real ? (inverse ? irfftn : rfftn) : inverse ? ifftn : fftn)(x, { axes, shape, norm });
    await saveOutput(output, options.outputDataset ?? (inverse ? 'signal' : 'spectrum'), y, {
      onProgress: (fraction) => bar?.update((2 + fraction) / 3, 'writing'),
    });
    bar?.finish();
    if (first) console.log(`Wrote ${printable(output)}: ${y.dtype} ${formatShape(y.shape)}`);
    if (plot === undefined) return;
    const along = checkAxes('fft', x.shape.length, axes);
    const picture = await plotSpectrum(await onProcessor(inverse ? x : y), along, real ? along.at(-1) : undefined);
    if (!first) return;
    writeAtomically(plot, picture.png);
    console.log(`Wrote ${printable(plot)}: ${picture.legend}`);
  });
}
