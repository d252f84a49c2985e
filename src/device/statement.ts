// A statement is a loop of the library's own over strided memory of this rank, with no subscripts. It is built by code,
// and never waits for a C compiler.
import { bodyOf } from '../compiler/loops/build.js';
import type { KernelArgument, LoopElement, OperandType } from '../compiler/loops/element.js';
import { lowerBody } from '../compiler/loops/lower.js';
import { AXIS_FIELDS, tileWidth } from '../compiler/loops/nest.js';
import { boundsOfElement, INT64, type Bounds } from '../compiler/loops/quantities.js';
import type { Clause } from '../compiler/loops/syntax.js';
import { isShared, STREAMING_BYTES, type Memory } from '../memory/memory.js';
import { simplifyDims, type Box } from '../memory/box.js';
import { Cache } from '../support/cache.js';
import {
  ELEMENT_BYTES,
  ELEMENTS,
  isBig,
  isFloating,
  itemBytesOf,
  signedItem,
  type Element,
  type Item,
} from '../memory/items.js';
import { product, sum, times } from '../support/lists.js';
import type { Launch, LoopDevice, LoopProgram } from './device.js';
import { LoopMemories, NO_MEMORY } from './loop-memories.js';
import { clearRows, offsetInRow, resultsOf, type Results } from './loop-results.js';
import { worthThreads } from './threads.js';
import {
  cutIntoTiles,
  strideOver,
  UNIT_ELEMENTS,
  type Placed,
  type Stride,
  type Tiles,
  type TileTable,
} from './tiles.js';

/** The offset and the strides are in bytes. */
export interface Strided {
  memory: Memory;
  offset: number;
  strides: readonly number[];
}

export interface StatementSpec {
  clauses: Clause[];
  /** In the order in which `run` is given them. The arrays that are assigned come first. */
  arrays: Record<string, Item>;
  numbers?: Record<string, Item>;
  /** Whether every device must cut it into units of at most 2^20 elements. */
  inShortUnits?: boolean;
}

/** What a run leaves. It lasts until the statement's next run. */
export interface Outcome {
  results: Results;
  rows: Float64Array;
  units: number;
  tiles: TileTable;
}

const SETTINGS = 0;
const ROWS = 1;
const FIRST_ARRAY = 2;
const boundsOfNumber = (element: Element): Bounds | undefined =>
  isFloating(element) ? undefined : isBig(element) ? INT64 : { ...boundsOfElement(element), exact: 0 };

function lower({ clauses, arrays, numbers = {} }: StatementSpec, rank: number): LoopElement {
  const typeOf =
    (kind: 'array' | 'number') =>
    ([name, item]: [string, Item]): OperandType => ({
      name,
      kind,
      item: signedItem(item),
      unsigned: item.element === 'u64',
      bounds: kind === 'number' ? boundsOfNumber(item.element) : undefined,
      rank,
      alongRows: true,
      outside: [],
      computedReads: false,
      computedWrites: false,
    });
  const operands = [...Object.entries(arrays).map(typeOf('array')), ...Object.entries(numbers).map(typeOf('number'))];
  return lowerBody(bodyOf('a statement', clauses), {
    slots: operands.map(({ name }, slot) => [name, slot]),
    operands,
    rank,

    single: Object.values(arrays).every(({ element }) => element !== 'f64'),
    indexBound: 2 ** 48,
    guarded: false,
  });
}

/** A statement for one device and one number of axes. */
class Prepared {
  private readonly element: LoopElement;
  private readonly launch: Launch;
  private readonly outcome: Outcome;
  /** For small operands, for large ones, and for large ones in place. */
  private readonly programs: LoopProgram[] = [];
  private readonly tables = new Cache<Tiles>(16);
  /** One tile, which is written anew for each run. */
  private readonly single: Tiles;
  private readonly numberBytes: number[];
  /** Where each setting lies in the list of numbers. */
  private readonly settings: number[];

  constructor(
    private readonly spec: StatementSpec,
    private readonly device: LoopDevice,
    private readonly rank: number,
  ) {
    const element = (this.element = lower(spec, rank));
    const elements = Object.values(spec.arrays).map((item) => signedItem(item).element);
    const lengths = Object.values(spec.numbers ?? {}).map((item) => (isBig(item.element) ? 2 : item.parts));
    this.numberBytes = elements.map((one) => ELEMENT_BYTES[one]);
    this.settings = element.settings.map(({ setting }) =>
      setting.kind === 'number' ? sum(lengths.slice(0, setting.slot - elements.length)) + setting.part : 0,
    );
    const memories = new LoopMemories(device, ['f64', 'f64', ...elements]);
    const results = resultsOf(element, ROWS);
    memories.allocate(SETTINGS, element.settings.length);
    const still = { memory: NO_MEMORY, offset: 0, strides: times(rank, () => 0) };
    const tiles = (this.single = this.cut(
      times(rank, () => 1),
      elements.map(() => still),
      results,
    ));
    this.launch = { tiles, memories, settings: SETTINGS, results, copies: 0, threaded: false };
    this.outcome = { results, rows: memories.doubles(SETTINGS).subarray(0, 0), units: 0, tiles };
  }

  private cut(shape: readonly number[], arrays: readonly Strided[], results: Results): Tiles {
    const { element, device, spec } = this;
    const placerOf =
      ({ use }: KernelArgument) =>
      (tile: Stride[]): Placed => {
        if (use.kind !== 'element')
          return {
            memory: use.kind === 'settings' ? SETTINGS : ROWS,
            offset: offsetInRow(results, use),
            strides: shape.map(() => 0),
          };
        const { offset, strides } = arrays[use.slot];
        const bytes = this.numberBytes[use.slot];
        return {
          memory: FIRST_ARRAY + use.slot,
          offset: tile.reduce((at, { index }, axis) => at + index * strides[axis], offset) / bytes,
          strides: strides.map((stride) => stride / bytes),
        };
      };
    return cutIntoTiles({
      strides: shape.map((count) => [strideOver(count)]),
      cuts: shape.map(() => []),
      undivided: shape.map(() => false),
      totalled: results.any,
      batched: false,
      whole: !device.isHost && !spec.inShortUnits,
      joinable: false,
      args: element.args.map(placerOf),
      unitSteps: element.args.map(({ use }) => (device.isHost && use.kind === 'total' ? results.width : 0)),
    });
  }

  private oneTile(shape: readonly number[], arrays: readonly Strided[]): Tiles {
    const { rank, single, element } = this;
    const { tiles } = single;
    for (let axis = 0; axis < rank; axis++) tiles[AXIS_FIELDS * axis] = shape[axis];
    for (let arg = 0; arg < element.args.length; arg++) {
      const { use } = element.args[arg];
      if (use.kind !== 'element') continue;
      const { offset, strides } = arrays[use.slot];
      const at = tileWidth(rank, arg);
      const bytes = this.numberBytes[use.slot];
      tiles[at + 1] = offset / bytes;
      for (let axis = 0; axis < rank; axis++) tiles[at + 2 + axis] = strides[axis] / bytes;
    }
    return single;
  }

  run(shape: readonly number[], arrays: readonly Strided[], numbers: ArrayLike<number>): Outcome {
    const { launch, device, outcome } = this;
    const { memories, results } = launch;
    const elements = product(shape);
    const bytes = elements * Math.abs(arrays[0].strides[this.rank - 1]);
    launch.threaded = worthThreads(bytes) && arrays.every(({ memory }) => isShared(memory));
    const isOneUnit = device.isHost && elements > 0 && !launch.threaded && (elements <= UNIT_ELEMENTS || !results.any);
    const tiles = isOneUnit
      ? this.oneTile(shape, arrays)
      : this.tables.get(`${shape} ${arrays.map(({ offset, strides }) => `${offset} ${strides}`)}`, () =>
          this.cut(shape, arrays, results),
        );
    outcome.tiles = launch.tiles = tiles;
    outcome.units = tiles.units;
    if (results.any) {
      if (outcome.rows.length < tiles.units * results.width) memories.allocate(ROWS, tiles.units * results.width);
      clearRows(results, (outcome.rows = memories.doubles(ROWS)), tiles.units);
    }
    const settings = memories.doubles(SETTINGS);
    for (let i = 0; i < settings.length; i++) settings[i] = numbers[this.settings[i]];
    memories.upload(SETTINGS);
    for (let i = 0; i < arrays.length; i++) memories.list[FIRST_ARRAY + i].memory = arrays[i].memory;
    const streaming = bytes >= STREAMING_BYTES;
    const overwrites = streaming && arrays.some(({ memory }, i) => i > 0 && memory.buffer === arrays[0].memory.buffer);
    const program = (this.programs[Number(streaming) + Number(overwrites)] ??= device.compile(this.element, {
      elements,
      mayCompile: false,
      streaming,
      overwrites,
    }));
    program.run(launch, 0, tiles.units);
    for (let i = 0; i < arrays.length; i++) memories.list[FIRST_ARRAY + i].memory = NO_MEMORY;
    return outcome;
  }
}

export class Statement {
  private readonly prepared = new Map<LoopDevice, Prepared[]>();

  constructor(private readonly spec: StatementSpec) {}

  /**
   * Runs it at each index of a shape of one axis or more. An assigned array may be one of those that are read. `numbers`
   * has the parts of all that are only read: two for a complex one, and the high and the low word of a 64-bit integer.
   */
  run(
    device: LoopDevice,
    shape: readonly number[],
    arrays: readonly Strided[],
    numbers: ArrayLike<number> = [],
  ): Outcome {
    let byRank = this.prepared.get(device);
    if (!byRank) this.prepared.set(device, (byRank = []));
    return (byRank[shape.length] ??= new Prepared(this.spec, device, shape.length)).run(shape, arrays, numbers);
  }
}

/** What `make` gives for a name and some items, made once. */
export function statementsOf<Name extends string>(
  make: (name: Name, ...items: Item[]) => StatementSpec,
): (name: Name, ...items: Item[]) => Statement {
  const known = new Map<Name, Record<number, Statement>>();

  return (name, ...items) => {
    let byItems = known.get(name);
    let code = 0;
    if (!byItems) known.set(name, (byItems = {}));
    for (const { element, parts } of items) code = 2 * ELEMENTS.length * code + 2 * ELEMENTS.indexOf(element) + parts;
    return (byItems[code] ??= new Statement(make(name, ...items)));
  };
}

/** Contiguous items from a byte offset on. */
export const runAt = (memory: Memory, offset: number, item: Item): Strided => ({
  memory,
  offset,
  strides: [itemBytesOf(item)],
});

/** A box as a statement takes it. */
export function sidesOf(dst: Memory, src: Memory, box: Box): { shape: number[]; to: Strided; from: Strided } {
  const dims = simplifyDims(box.dims, 'dst');
  if (dims.length === 0) dims.push({ count: 1, src: 0, dst: 0 });
  return {
    shape: dims.map(({ count }) => count),
    to: { memory: dst, offset: box.dst, strides: dims.map((dim) => dim.dst) },
    from: { memory: src, offset: box.src, strides: dims.map((dim) => dim.src) },
  };
}
