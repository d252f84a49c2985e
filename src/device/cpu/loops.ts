// Chooses a loop's renderer on the processor: the C compiler, the interpreter of ready-made vector kernels, or JavaScript.
// The choice rests on the loop and its size alone, so a program gives the same bits in every run.
import type { LoopElement } from '../../compiler/loops/element.js';
import { allInstructions, type Instruction, type LoopKernel, weightOf } from '../../compiler/loops/loop-ir.js';
import { nest } from '../../compiler/loops/nest.js';
import { renderC } from '../../compiler/loops/render-c.js';
import { renderJs } from '../../compiler/loops/render-js.js';
import { assemble } from '../../compiler/loops/vector/assemble.js';
import { VECTORISED_FUNCTIONS } from '../../compiler/loops/vector/operations.js';
import { addressOf } from '../../memory/memory.js';
import { addon } from '../../support/addon.js';
import { memoize } from '../../support/cache.js';
import { checkChoice } from '../../support/checks.js';
import { messageOf, PanarrayError } from '../../support/errors.js';
import { clamp } from '../../support/integers.js';
import { levelTwoBytes } from '../../support/machine.js';
import { LEAST_COMPILED_ELEMENTS, type LoopMode, type LoopProgram } from '../device.js';
import { NoCompiler } from '../library-cache.js';
import { buildLoop } from './loop-library.js';
import { type LoopCode, runLoop } from './run-loop.js';

export type Renderer = 'c' | 'vector' | 'js';

/** The interpreter computes elementary functions a vector at a time, which gains more than compiling the rest would. */
const suitsInterpreter = (one: Instruction): boolean =>
  one.kind === 'compute' && VECTORISED_FUNCTIONS.includes(one.operation);

function isWorthCompiling({ instructions, batched }: LoopElement, { elements }: LoopMode): boolean {
  const weight = weightOf(instructions);
  return (
    elements * weight >= LEAST_COMPILED_ELEMENTS &&
    (batched || weight > 1 || !allInstructions(instructions).some(suitsInterpreter))
  );
}

const forcedRenderer = (): Renderer | undefined =>
  process.env.PANARRAY_LOOPS
    ? checkChoice('PANARRAY_LOOPS', process.env.PANARRAY_LOOPS as Renderer, ['c', 'vector', 'js'])
    : undefined;

let hasWarned = false;

/** Nothing if it cannot be compiled. Each loop is tried anew, since the cause may have been a full disk or this one body. */
function compileToC(kernel: LoopKernel): LoopCode | undefined {
  const native = addon();
  try {
    if (!native) throw new NoCompiler('the addon is not loaded');
    return buildLoop(renderC(kernel), native);
  } catch (error) {
    const cause = messageOf(error);
    if (forcedRenderer())
      throw new PanarrayError(
        `PANARRAY_LOOPS is c, but a loop cannot be compiled (${cause}). Unset it, or set CC to a C compiler.`,
      );
    if (error instanceof NoCompiler || hasWarned) return undefined;
    hasWarned = true;
    console.error(
      `panarray: warning: a loop could not be compiled (${cause}), so it runs on the ready-made kernels. PANARRAY_LOOPS=vector silences this.`,
    );
    return undefined;
  }
}

const kernelOf = memoize(nest);
const compiledOnce = memoize((element: LoopElement) => compileToC(kernelOf(element)) ?? null);

/** The scratch vectors of a block's lanes should fit the level-2 cache. */
const lanesFor = ({ scratchBytes = 0 }: LoopMode): number =>
  clamp(2 ** Math.floor(Math.log2(levelTwoBytes() / scratchBytes)), 16, 1024);

function codeFor(element: LoopElement, mode: LoopMode): LoopCode {
  const forced = forcedRenderer();
  const compiles = mode.mayCompile && (forced ? forced === 'c' : isWorthCompiling(element, mode));
  const code = compiles && compiledOnce(element);
  if (code) return code;
  if (forced === 'js' || element.batched || !addon()) return { kind: 'script', source: renderJs(kernelOf(element)) };
  const program = assemble(element, mode, lanesFor(mode));
  return { kind: 'program', address: addressOf(program), program };
}

export function compileLoop(element: LoopElement, mode: LoopMode): LoopProgram {
  const code = codeFor(element, mode);
  return {
    seats: code.kind === 'program' ? lanesFor(mode) : 1,
    native: code.kind === 'script' ? undefined : code,
    onHost: (tiles, list, threaded) =>
      runLoop(code, { tiles, memories: { list }, copies: 0, threaded }, 0, tiles.starts.length - 1),
    run: (launch, firstUnit, endUnit) => runLoop(code, launch, firstUnit, endUnit),
  };
}

/** What this rank's large loops become. It compiles an empty one to find out. */
export function loopRenderer(): Renderer {
  const empty: LoopKernel = { tiles: { id: 0, element: 'f64' }, count: { id: 1, type: 'i53' }, instructions: [] };
  const forced = forcedRenderer();
  if ((forced ?? 'c') === 'c' && compileToC(empty)) return 'c';
  return forced === 'js' || !addon() ? 'js' : 'vector';
}

/** Whether a loop's operand may be any address. Loops in JavaScript see only whole typed arrays. */
export const loopsTakeAddresses = (): boolean => !!addon() && forcedRenderer() !== 'js';
