// Wraps the work on one element in the loops of a processor. The kernel runs tiles: boxes of the loop's indices in which
// every argument moves by fixed strides.
import { TILE_AXIS } from '../../abi/kernels.js';
import type { Builder } from './builder.js';
import type { Group, KernelArgument, LoopElement } from './element.js';
import { withForwarding } from './forwarding.js';
import { ELEMENTS_AHEAD, scoutingCopy, worthLookingAhead } from './lookahead.js';
import {
  type Accumulation,
  type Atom,
  type Instruction,
  integer,
  type LoopKernel,
  type Pointer,
  type Total,
  truth,
} from './loop-ir.js';

/**
 * A tile is a row of doubles. For each axis it has a count, the first index and its step, and the same two of the
 * positions. Then for each argument it has the number of a memory, an offset, and a stride for each axis. A loop of no
 * axes is run as one of one.
 */
export const AXIS_FIELDS = TILE_AXIS.length;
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

/** Whether no element of a row writes what another one does. */
const isApartAlongRows = ({ role, forms }: Group, rank: number): boolean =>
  role === 'read' ||
  forms.some(([form, ...others]) => others.length === 0 && form?.kind === 'index' && form.axis === rank - 1);

/** What a row accumulates into, if nothing else ties its elements to each other. */
function totalsOfRow({ args, groups, indices }: LoopElement): Total[] | undefined {
  const carried = args.flatMap(({ held }) => (held && !held.alongRows && held.stored !== 'never' ? [held] : []));
  const scatters = args.some(
    ({ use }) =>
      ['log', 'scratch', 'marks', 'halt'].includes(use.kind) ||
      (use.kind === 'origin' && !isApartAlongRows(groups[use.group], indices.length)),
  );
  if (scatters || carried.some(({ operation }) => !operation)) return undefined;
  return carried.flatMap(({ variables, operation }) =>
    variables.map((variable) => ({ variable, operation: operation as Accumulation })),
  );
}

function writeTile(element: LoopElement, field: (number: number) => Atom): void {
  const { code, indices, args, settings } = element;
  const instructions = withForwarding(element);
  const axes = tileAxes(indices.length);
  const last = axes - 1;
  const [counts, firsts, steps, firstPositions, positionSteps] = [0, 1, 2, 3, 4].map((kind) =>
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
  code.define(integer(0), element.seat);
  code.define(integer(1), element.seats);
  function defineIndex(axis: number, position: Atom, step = steps[axis]): void {
    if (!indices[axis]) return;
    code.define(code.affine(firsts[axis], [position, step]), indices[axis]);
    code.define(code.affine(firstPositions[axis], [position, positionSteps[axis]]), element.positions[axis]);
  }
  // Computed subscripts run along a row only if its indices are seen to be consecutive.
  const countsByOne = element.groups.length > 0;

  const looksAhead = worthLookingAhead(element);

  function row(here: Moving[], contiguous: boolean): void {
    const fixed = here.filter(({ held }) => !held.alongRows);
    const running = here.filter(({ held }) => held.alongRows);
    for (const arg of fixed) load(code, arg, integer(0));
    const offsetOf = ({ held, strides }: Moving, position: Atom): Atom =>
      code.apply('*', position, contiguous ? held.variables.length : strides[last]);
    const work = (position: Atom, steps: Instruction[]): void => {
      defineIndex(last, position, contiguous && countsByOne ? integer(1) : undefined);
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
    code.repeat(counts[last], body, { independent: contiguous ? totalsOfRow(element) : undefined });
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
  if (!totalsOfRow(element)) return loops(0, moving, false);
  const contiguous = moving
    .filter(({ held }) => held.alongRows)
    .reduce(
      (all: Atom, { held, strides }) => code.apply('&&', all, code.apply('==', strides[last], held.variables.length)),
      countsByOne ? code.apply('==', steps[last], 1) : truth(true),
    );
  code.when(
    contiguous,
    () => loops(0, moving, true),
    () => loops(0, moving, false),
  );
}

export function nest(element: LoopElement): LoopKernel {
  const { code, indices, args } = element;
  const tiles = code.pointer('f64');
  const count = code.variable('i53');
  const instructions = code.capture(() =>
    code.repeat(count, (tile) => {
      const start = code.apply('*', tile, tileWidth(indices.length, args.length));
      writeTile(element, (field) => code.loadInteger(tiles, code.apply('+', start, field)));
    }),
  );
  return { tiles, count, instructions };
}
