// Lines side by side, one a lane: gather a few into padded SIMD batches, transform, twiddle, scatter (Takahashi, Boku and
// Sato). It serves every kind of line and every stride, and needs at least a vector's worth of lines to be quick.
import { STREAMING_BYTES } from '../../../memory/memory.js';
import { tightest } from '../../../memory/box.js';
import { isPowerOfTwo, roundUp } from '../../../support/integers.js';
import { times } from '../../../support/lists.js';
import { ends, type AxisSpec } from '../../fft/spec.js';
import type { Phases, Strides } from '../backend.js';
import { currentBackend, lanesOf } from '../current-backend.js';
import { scratch, type Block } from '../engine.js';
import { Program, table } from '../program.js';
import { Lookahead } from './lookahead.js';
import type { Recipe } from './simd-line.js';
import { simdBatchTwiddle } from './simd-twiddle.js';
import { NO_BATCH, type Method } from './sweep.js';

/** How many cache lines ahead a gather asks for: enough to cover the latency of memory. */
const PREFETCH_LINES = 64;
/** All SIMD batches of a unit stay within this, which suits the last-level cache. */
const MAX_UNIT_BYTES = 2 ** 21;
/** Short lines are taken in greater numbers, up to this, so that a unit outweighs its call. */
const MIN_UNIT_BYTES = 2 ** 14;

/** Shorter columns have too little arithmetic to hide the next unit's gather behind. */
const LONG_COLUMN = 512;

type Verb = 'gather' | 'scatter';
type PointRange = [start: number, points: number];

export function byLanes(spec: AxisSpec, recipe: Recipe): Method {
  const { precision, batch, twiddle, scale } = spec;
  const { vectorBytes } = currentBackend();
  const lanes = lanesOf(precision);
  const end = ends(spec);
  const strided = spec.src === end.src.pointBytes && spec.dst !== end.dst.pointBytes ? 'dst' : 'src';
  const full = batch.filter(({ count }) => count >= lanes);
  const across = full[tightest(full, strided)] ?? batch.toSorted((a, b) => b.count - a.count)[0] ?? NO_BATCH;
  // An odd number of cache lines a SIMD batch keeps the SIMD batches out of each other's cache sets.
  const simdBatchBytes = roundUp(recipe.cells * vectorBytes, 128) + 64;
  const groupBytes = lanes * Math.min(end.src.pointBytes, end.dst.pointBytes);
  const columns = spec.src !== end.src.pointBytes || spec.dst !== end.dst.pointBytes;
  const fitting = (bytes: number): number => 2 ** Math.floor(Math.log2(bytes / (recipe.cells * vectorBytes)));
  const groups = columns ? Math.min(Math.ceil(spec.gatherBytes / groupBytes), fitting(MAX_UNIT_BYTES)) : 1;
  const width = lanes * Math.max(1, groups, fitting(MIN_UNIT_BYTES));
  const [input, output] = [recipe.input, recipe.output].map((cells) =>
    table(
      'i32',
      cells.map((cell) => cell * vectorBytes),
    ),
  );
  const emitTwiddle =
    twiddle && simdBatchTwiddle(precision, twiddle.n, spec.line.inverse, end.dst.points, across.turn, output);

  const simdBatchesFor = (lines: number): Block => scratch('simdBatches', Math.ceil(lines / lanes) * simdBatchBytes);

  /** Moves `points` points of each line, from `start` on, between the array and the SIMD batches. */
  function emitMove(
    program: Program,
    block: Block,
    lines: number,
    verb: Verb,
    [start, points]: PointRange,
    { point, line }: Strides,
    streaming = false,
  ): void {
    const { parts, pointBytes } = verb === 'gather' ? end.src : end.dst;
    const simdBatches = program.keep(block);
    const order = program.keep(verb === 'gather' ? input : output) + 4 * parts * start;
    const groups = Math.ceil(lines / lanes);
    const whole = Math.floor(lines / lanes);
    const aheadBytes = point * Math.ceil((PREFETCH_LINES * 64) / (lines * pointBytes));
    const stores = verb === 'scatter' ? [Number(streaming)] : [];
    // What an unused lane last held could be denormal, and slow.
    if (verb === 'gather' && start === 0 && groups > whole)
      program.call('clear', simdBatches + whole * simdBatchBytes, recipe.cells);
    let pointsDone = 0;
    if (whole && line === pointBytes) {
      program.call(
        `${verb}Columns${parts}`,
        simdBatches,
        order,
        points,
        whole,
        simdBatchBytes,
        point,
        ...stores,
        aheadBytes,
        scale,
      );
      pointsDone = points;
    } else if (whole && point === pointBytes) {
      const steps = Math.floor((points * parts) / (2 * lanes));
      // Short rows end before the processor sees a pattern, so those of the next unit are asked for.
      const ahead = points * pointBytes <= 4096 ? lines * line : 512;
      program.call(`${verb}Rows`, simdBatches, order, steps, whole, simdBatchBytes, line, ...stores, ahead, scale);
      pointsDone = (steps * 2 * lanes) / parts;
    }
    for (let group = 0; group < groups; group++) {
      const first = group < whole ? pointsDone : 0;
      if (first === points) continue;
      const offset = group * lanes * line + first * point;
      const used = Math.min(lanes, lines - group * lanes);
      program.call(
        `${verb}Numbers${parts}`,
        simdBatches + group * simdBatchBytes,
        order + 4 * parts * first,
        points - first,
        used,
        offset,
        point,
        line,
        scale,
      );
    }
  }

  function lookaheadFor(lines: number, { point, line }: Strides): Lookahead | undefined {
    const { points, pointBytes } = end.src;
    const rowBytes = lines * pointBytes;
    const isWorthIt = line === pointBytes && points >= LONG_COLUMN && points * point >= STREAMING_BYTES;
    return isWorthIt && rowBytes >= 256 && isPowerOfTwo(rowBytes) ? new Lookahead(rowBytes, points, point) : undefined;
  }

  function emitTransform(program: Program, block: Block, lines: number, lookahead?: Lookahead): void {
    const simdBatches = program.keep(block);
    times(Math.ceil(lines / lanes), (group) => {
      recipe.emit(program, simdBatches + group * simdBatchBytes, lookahead);
      emitTwiddle?.(program, simdBatches + group * simdBatchBytes, group * lanes * across.turn);
    });
  }

  function written(emit: (program: Program) => void): Program {
    const program = new Program(precision);
    emit(program);
    return program;
  }

  const compile: Method['compile'] = (lines, src, dst, streaming) =>
    written((program) => {
      const block = simdBatchesFor(lines);
      emitMove(program, block, lines, 'gather', [0, end.src.points], src);
      emitTransform(program, block, lines, lookaheadFor(lines, src));
      emitMove(program, block, lines, 'scatter', [0, end.dst.points], dst, streaming);
    });

  function phases(lines: number): Phases {
    const block = simdBatchesFor(lines);
    return {
      gather: (first, count, src) =>
        written((program) => emitMove(program, block, lines, 'gather', [first, count], src)),
      transform: written((program) => emitTransform(program, block, lines)),
      scatter: (first, count, dst, streaming) =>
        written((program) => emitMove(program, block, lines, 'scatter', [first, count], dst, streaming)),
    };
  }

  return {
    across,
    width,
    compile,
    phases,
    description: `${spec.line.n} points, ${Math.min(width, across.count)} lines a unit`,
  };
}
