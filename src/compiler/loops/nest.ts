// Wraps the work on one element in the loops of a processor. The kernel runs tiles: boxes of the loop's indices in which
// every argument moves by fixed strides.
import type { Builder } from './builder.js';
import type { LoopElement, KernelArgument } from './element.js';
import { ELEMENTS_AHEAD, scoutingCopy, worthLookingAhead } from './lookahead.js';
import { type Atom, type Instruction, integer, type LoopKernel, type Pointer, truth } from './loop-ir.js';

/**
 * A tile is a row of doubles. For each axis it has a count, the first index and the step between indices. Then for each
 * argument it has the number of a memory, an offset, and a stride for each axis. A loop of no axes is run as one of one.
 */
export const AXIS_FIELDS = 3;
export const tileAxes = (rank: number): number => Math.max(1, rank);
export const tileWidth = (rank: number, args: number): number =>
  AXIS_FIELDS * tileAxes(rank) + args * (2 + tileAxes(rank));

interface Moving extends Required<KernelArgument> {
  strides: Atom[];
}

function load(code: Builder, { held, pointer }: Moving, offset: Atom): void {
  held.variables.forEach((variable, part) =>
    code.define(code.convert(code.load(pointer, code.apply('+', offset, part)), variable.type), variable),
  );
}

function store(code: Builder, { held, pointer }: Moving, offset: Atom, commits: Atom): void {
  if (held.stored === 'never') return;
  code.when(held.stored === 'always' ? truth(true) : commits, () =>
    held.variables.forEach((variable, part) => code.store(pointer, code.apply('+', offset, part), variable)),
  );
}

/** The variables that a row only sums, if nothing else ties its elements to each other. */
function sumsOfRow({ args }: LoopElement): NonNullable<KernelArgument['held']>['variables'] | undefined {
  const carried = args.flatMap(({ held }) => (held && !held.alongRows && held.stored !== 'never' ? [held] : []));
  const scatters = args.some(({ use }) => use.kind === 'partial' || use.kind === 'log');
  return scatters || carried.some(({ summed }) => !summed) ? undefined : carried.flatMap(({ variables }) => variables);
}

function writeTile(element: LoopElement, field: (number: number) => Atom): void {
  const { code, indices, args, settings, instructions } = element;
  const axes = tileAxes(indices.length);
  const last = axes - 1;
  const [counts, firsts, steps] = [0, 1, 2].map((kind) =>
    Array.from({ length: axes }, (_, axis) => field(AXIS_FIELDS * axis + kind)),
  );
  const moving = args.flatMap(({ use, pointer, held }, number): Moving[] => {
    const start = tileWidth(axes, number);
    code.emit({ kind: 'point', pointer, base: field(start), offset: field(start + 1) });
    return held ? [{ use, pointer, held, strides: counts.map((_, axis) => field(start + 2 + axis)) }] : [];
  });
  for (const [number, { variable }] of settings.entries()) {
    const value = code.load(args[0].pointer, number);
    code.define(variable.type === 'bool' ? code.apply('!=', value, 0) : code.convert(value, variable.type), variable);
  }
  const commits = settings.find(({ setting }) => setting.kind === 'commits')?.variable ?? truth(true);
  const defineIndex = (axis: number, position: Atom): unknown =>
    indices[axis] && code.define(code.affine(firsts[axis], [position, steps[axis]]), indices[axis]);

  const looksAhead = worthLookingAhead(element);

  function row(here: Moving[], contiguous: boolean): void {
    const fixed = here.filter(({ held }) => !held.alongRows);
    const running = here.filter(({ held }) => held.alongRows);
    for (const arg of fixed) load(code, arg, integer(0));
    const offsetOf = ({ held, strides }: Moving, position: Atom): Atom =>
      code.apply('*', position, contiguous ? held.variables.length : strides[last]);
    const work = (position: Atom, steps: Instruction[]): void => {
      defineIndex(last, position);
      for (const arg of running) load(code, arg, offsetOf(arg, position));
      for (const instruction of steps) code.emit(instruction);
    };
    const scout = (wanted: Atom, position: Atom): void => {
      const ahead = code.apply('+', position, ELEMENTS_AHEAD);
      const isInRow = code.apply('<', ahead, counts[last]);
      code.when(code.apply('&&', wanted, isInRow), () => work(ahead, scoutingCopy(element)));
    };
    const body = (position: Atom): void => {
      if (looksAhead) code.emit({ kind: 'hint', body: code.capture(() => scout(looksAhead, position)) });
      work(position, instructions);
      for (const arg of running) store(code, arg, offsetOf(arg, position), commits);
    };
    code.repeat(counts[last], body, contiguous ? sumsOfRow(element) : undefined);
    for (const arg of fixed) store(code, arg, integer(0), commits);
  }

  function loops(axis: number, here: Moving[], contiguous: boolean): void {
    if (axis === last) return row(here, contiguous);
    code.repeat(counts[axis], (position) => {
      defineIndex(axis, position);
      const moved = here.map((arg) => {
        const pointer: Pointer = code.pointer(arg.pointer.element);
        code.emit({
          kind: 'point',
          pointer,
          base: arg.pointer,
          offset: code.apply('*', position, arg.strides[axis]),
        });
        return { ...arg, pointer };
      });
      loops(axis + 1, moved, contiguous);
    });
  }

  // Only rows that are contiguous at every argument are worth vectorising.
  if (!sumsOfRow(element)) return loops(0, moving, false);
  const contiguous = moving
    .filter(({ held }) => held.alongRows)
    .reduce(
      (all: Atom, { held, strides }) => code.apply('&&', all, code.apply('==', strides[last], held.variables.length)),
      truth(true),
    );
  code.when(
    contiguous,
    () => loops(0, moving, true),
    () => loops(0, moving, false),
  );
}

export function nest(element: LoopElement): LoopKernel {
  const { code, indices, args } = element;
  const [tiles, count] = [code.pointer('f64'), code.variable('i53')];
  const instructions = code.capture(() =>
    code.repeat(count, (tile) => {
      const start = code.apply('*', tile, tileWidth(indices.length, args.length));
      writeTile(element, (field) => code.loadInteger(tiles, code.apply('+', start, field)));
    }),
  );
  return { tiles, count, instructions };
}
