// A transform with part of its kernels left out, to find what bounds it. Each needs a process of its own.
import type { Team } from 'panarray';
import { scratch } from '../../build/js/src/device/cpu/engine.js';
import { planHostStage } from '../../build/js/src/device/cpu/fft/stage.js';
import { Program } from '../../build/js/src/device/cpu/program.js';
import { DEFAULT_GATHER_BYTES } from '../../build/js/src/device/fft/spec.js';
import { packedStrides } from '../../build/js/src/memory/strides.js';
import type { Workload } from './workload.js';

const MOVES = /^(gather|scatter|clear)/;

/** The kernels of a row read and write it as they compute, so without arithmetic it is a copy. */
function keepOnlyPasses(): void {
  const { add } = Program.prototype;
  Program.prototype.add = function (label, args) {
    const points = Number(/^rowForward(\d+)/.exec(label)?.[1]);
    if (points) add.call(this, 'copyRows_f64', [-1, 0, -1, 0, 1, 0, 0, points / 4, 0, 16 * points]);
    else if (MOVES.test(label)) add.call(this, label, args);
  };
}

/** Every unit then works on the same few lines, which stay in the cache. */
function keepOnlyArithmetic(): void {
  const { add, repeat } = Program.prototype;
  const line = scratch('a line', 2 ** 20);
  new Uint8Array(line.buffer).fill(0);
  Program.prototype.add = function (label, args) {
    const plain = label.replace('Fetching', '');
    if (!MOVES.test(label)) add.call(this, plain, args);
  };
  Program.prototype.repeat = function (_src, _dst, index, count, steps) {
    repeat.call(this, line.address, line.address, index, count, [0, 0, steps[2]]);
  };
}

export function partOfTransform(world: Team, shape: number[], kind: string, part: 'passes' | 'arithmetic'): Workload {
  (part === 'passes' ? keepOnlyPasses : keepOnlyArithmetic)();
  const last = shape.length - 1;
  const isReal = kind === 'r2c';
  const spectrumShape = isReal ? shape.with(last, shape[last] / 2 + 1) : shape;
  const x = world.array(isReal ? 'float64' : 'complex128', shape).fill(0);
  const y = world.array('complex128', spectrumShape).fill(0);
  const { run } = planHostStage({
    precision: 'f64',
    shape: spectrumShape,
    src: packedStrides(shape, isReal ? 8 : 16),
    dst: packedStrides(spectrumShape, 16),
    lines: shape
      .map((n, axis) => ({
        axis,
        line: { kind: isReal && axis === last ? 'real' : 'c2c', n, inverse: false } as const,
      }))
      .reverse(),
    scale: 1,
    inPlace: false,
    gatherBytes: DEFAULT_GATHER_BYTES,
  });
  return { run: () => run(y.local.data, 0, x.local.data, 0) };
}
