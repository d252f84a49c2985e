// Elementwise kernels and reductions over runs of contiguous numbers, on all compute threads.
import { bytesOf, isOnCard, isShared, type Memory, stretchOf } from '../memory/memory.js';
import { allocate } from '../memory/segment.js';
import { type Element, ELEMENT_BYTES, VIEWS } from '../support/items.js';
import { unflatten } from '../support/strides.js';
import { STREAMING_BYTES } from './copy.js';
import { cpu } from './cpu.js';
import { type Block, engine, scratch } from './engine.js';
import { foldOnCard, mapOnCard } from './gpu/elementwise.js';
import { invoke } from './program.js';
import type { FoldKernel, MapKernel, Partials, Runs, RunStarts } from './runs.js';
import { claimBytes, parallel, type Task, worthThreads } from './threads.js';

interface Params extends Runs {
  kernel: MapKernel | FoldKernel;
  /** The result, then the two inputs. A fold's result takes two vectors a piece. */
  operands: RunStarts[];
  scalar: (number | bigint)[];
  folding: boolean;
  streaming: boolean;
}

type Dispatched = Params & { unitBytes: number };

/** Runs are cut into pieces of this size whatever the thread count, so a reduction always adds in the same order. */
const PIECE_BYTES = 2 ** 15;
const piecesAUnit = ({ runBytes, pieceBytes = PIECE_BYTES, unitBytes }: Dispatched): number =>
  Math.ceil(unitBytes / Math.min(pieceBytes, runBytes || 1));
const piecesOfRun = ({ runBytes, pieceBytes = PIECE_BYTES }: Runs): number => Math.ceil(runBytes / pieceBytes);
const pieceCount = (runs: Runs): number => runs.shape.reduce((a, b) => a * b, piecesOfRun(runs));

/** Which run a piece belongs to, and its bytes within the run. */
export function locatePiece(runs: Runs, piece: number): { index: number[]; start: number; bytes: number } {
  const { pieceBytes = PIECE_BYTES } = runs;
  const start = (piece % piecesOfRun(runs)) * pieceBytes;
  return {
    index: unflatten(Math.floor(piece / piecesOfRun(runs)), runs.shape),
    start,
    bytes: Math.min(pieceBytes, runs.runBytes - start),
  };
}

const isWidened = (kernel: string, element: Element): boolean =>
  element === 'f32' && ['sum', 'dot', 'complexDot'].includes(kernel);

const labels: Record<string, Partial<Record<Element, string>>> = {};
const labelOf = (kernel: string, element: Element): string =>
  ((labels[kernel] ??= {})[element] ??= isWidened(kernel, element) ? `${kernel}OfSingles_f64` : `${kernel}_${element}`);

function writeScalar({ buffer, byteOffset }: Block, element: Element, scalar: (number | bigint)[]): void {
  const parts = new VIEWS[element](buffer as ArrayBuffer, byteOffset, 2);
  for (let i = 0; i < scalar.length; i++) parts[i] = scalar[i];
}

export const elementwiseTask: Task<Dispatched> = {
  module: 'src/device/elementwise.js',
  name: 'elementwiseTask',
  prepare(params) {
    const { kernel, element, operands, folding, streaming } = params;
    const { addressIn, vectorBytes } = cpu();
    const [stepBytes, label, pieces] = [2 * vectorBytes, labelOf(kernel, element), pieceCount(params)];
    const stage = scratch('elementwise', 3 * PIECE_BYTES + 512);
    const slot = (i: number): number => 64 + i * (PIECE_BYTES + 128);
    writeScalar(stage, element, params.scalar);
    const bases = operands.map(({ memory }) => addressIn(memory) ?? NaN);
    const inPlace = !bases.some(Number.isNaN);
    const [unary, grain] = [operands[1] === operands[2], piecesAUnit(params)];

    /** Copies the inputs to the stage and pads them to whole steps with values that change no result. */
    const runStaged = (offsets: number[], bytes: number): void => {
      const steps = Math.ceil(bytes / stepBytes);
      for (const i of unary ? [1] : [1, 2]) {
        const input = bytesOf(stage, slot(i), steps * stepBytes);
        input.set(bytesOf(operands[i].memory, offsets[i], bytes));
        if (kernel !== 'min' && kernel !== 'max') input.fill(0, bytes);
        else
          for (let at = bytes; at < input.length; at += ELEMENT_BYTES[element])
            input.copyWithin(at, 0, ELEMENT_BYTES[element]);
      }
      invoke(label, [steps, ...[0, 1, unary ? 1 : 2].map((i) => stage.address + slot(i)), stage.address, 0]);
      const resultBytes = folding ? stepBytes : bytes;
      bytesOf(operands[0].memory, offsets[0], resultBytes).set(bytesOf(stage, slot(0), resultBytes));
    };

    return (unit) => {
      for (let piece = unit * grain; piece < Math.min(pieces, (unit + 1) * grain); piece++) {
        const { index, start, bytes } = locatePiece(params, piece);
        const offsets = operands.map(({ offset, strides }) =>
          index.reduce((at, i, axis) => at + i * strides[axis], offset + start),
        );
        if (folding) offsets[0] = piece * stepBytes;
        const whole = !inPlace || (folding && bytes % stepBytes) ? 0 : bytes - (bytes % stepBytes);
        const [out, a, b] = offsets.map((offset, i) => bases[i] + offset);
        if (whole)
          invoke(label, [whole / stepBytes, out, a, b, stage.address, Number(streaming && out % vectorBytes === 0)]);
        if (whole < bytes)
          runStaged(
            offsets.map((offset) => offset + whole),
            bytes - whole,
          );
      }
    };
  },
};

let scalars: Block | undefined;

/** One short run of whole steps is a single call of the kernel. False for any other. */
function runAtOnce({ kernel, element, shape, runBytes, pieceBytes = PIECE_BYTES, operands, scalar }: Params): boolean {
  const { addressIn, vectorBytes } = cpu();
  const steps = runBytes / (2 * vectorBytes);
  if (shape.length || runBytes > pieceBytes || !Number.isInteger(steps) || steps === 0) return false;
  const [out, a, b] = operands.map(({ memory, offset }) => (addressIn(memory) ?? NaN) + offset);
  if (Number.isNaN(out)) return false;
  scalars ??= engine().block(64);
  if (scalar.length) writeScalar(scalars, element, scalar);
  invoke(labelOf(kernel, element), [steps, out, a, b, scalars.address, 0]);
  return true;
}

function run(params: Params): void {
  if (runAtOnce(params)) return;
  const bytes = params.shape.reduce((a, b) => a * b, params.runBytes);
  const threaded = worthThreads(bytes) && params.operands.every(({ memory }) => isShared(memory));
  if (threaded) for (const operand of params.operands) operand.memory = stretchOf(operand.memory);
  const dispatched = { ...params, unitBytes: claimBytes(bytes) };
  parallel(elementwiseTask, dispatched, Math.ceil(pieceCount(params) / piecesAUnit(dispatched)), threaded);
}

/** out = kernel(a, b, scalar). The result may be either input itself. */
export function mapRuns(
  kernel: MapKernel,
  runs: Runs,
  out: RunStarts,
  a: RunStarts,
  b = a,
  scalar: (number | bigint)[] = [],
): void {
  if (isOnCard(out.memory)) return mapOnCard(kernel, runs, [out, a, b], scalar);
  const fresh = [a, b].every(({ memory }) => memory.buffer !== out.memory.buffer);
  run({
    element: runs.element,
    shape: runs.shape,
    runBytes: runs.runBytes,
    kernel,
    operands: [out, a, b],
    scalar,
    folding: false,
    // A map in place needs neither the stage nor a fixed order.
    pieceBytes: cpu().addressIn(out.memory) !== undefined ? claimBytes(runs.runBytes) : PIECE_BYTES,
    streaming: fresh && runs.runBytes >= STREAMING_BYTES,
  });
}

/** `mapRuns` for one run. Each operand is a memory and a byte offset. */
export function mapRun(
  kernel: MapKernel,
  element: Element,
  runBytes: number,
  operands: [Memory, number][],
  scalar?: number[],
): void {
  const [out, a, b] = operands.map(([memory, offset]) => ({ memory, offset, strides: [] }));
  mapRuns(kernel, { element, shape: [], runBytes }, out, a, b, scalar);
}

const fewPartials = new Uint8Array(2048);

/** The result lasts until the next call. */
export function foldRuns(kernel: FoldKernel, runs: Runs, a: RunStarts, b = a): Partials {
  if (isOnCard(a.memory)) return foldOnCard(kernel, runs, [a, b], PIECE_BYTES);
  const element = isWidened(kernel, runs.element) ? 'f64' : runs.element;
  const width = (2 * engine().vectorBytes) / ELEMENT_BYTES[element];
  const length = pieceCount(runs) * width;
  const bytes = length * ELEMENT_BYTES[element];
  const memory = bytes <= fewPartials.byteLength ? fewPartials : allocate(bytes);
  run({
    element: runs.element,
    shape: runs.shape,
    runBytes: runs.runBytes,
    kernel,
    operands: [{ memory, offset: 0, strides: a.strides }, a, b],
    scalar: [],
    folding: true,
    streaming: false,
  });
  return { partials: new VIEWS[element](memory.buffer as ArrayBuffer, memory.byteOffset, length), width };
}
