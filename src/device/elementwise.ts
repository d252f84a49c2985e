// The library's own arithmetic on strided memory of this rank. Each operation assigns `to` from `a`, and perhaps from `b`
// and a `factor`. It never waits for a C compiler.
import { assignment, bodyOf, callTerm, type Formula, infix } from '../compiler/loops/build.js';
import type { KernelArgument, LoopElement, OperandType } from '../compiler/loops/element.js';
import { lowerBody } from '../compiler/loops/lower.js';
import { AXIS_FIELDS, tileWidth } from '../compiler/loops/nest.js';
import { type Box, simplifyDims } from '../memory/box.js';
import { ELEMENT_BYTES, ELEMENTS, isBig, isFloating, type Item, itemBytesOf, signedItem } from '../memory/items.js';
import { isShared, type Memory, STREAMING_BYTES } from '../memory/memory.js';
import { memoize } from '../support/cache.js';
import { product, times } from '../support/lists.js';
import type { Launch, LoopDevice, LoopProgram } from './device.js';
import { LoopMemories, NO_MEMORY } from './loop-memories.js';
import { resultsOf } from './loop-results.js';
import { worthThreads } from './threads.js';
import { cutIntoTiles, type Placed, type Stride, strideOver, type Tiles } from './tiles.js';

export type Elementwise = 'scale' | 'add' | 'multiply' | 'axpy' | 'conjugate' | 'min' | 'max';

/** The offset and the strides are in bytes. */
export interface Strided {
  memory: Memory;
  offset: number;
  strides: readonly number[];
}

const FORMULAS: Record<Elementwise, Formula> = {
  scale: infix('factor', '*', 'a'),
  add: infix('a', '+', 'b'),
  multiply: infix('a', '*', 'b'),
  axpy: infix('a', '+', infix('factor', '*', 'b')),
  conjugate: callTerm('conj', 'a'),
  min: callTerm('min', 'a', 'b'),
  max: callTerm('max', 'a', 'b'),
};

/** The places of the memories. The arrays follow the settings. */
const SETTINGS = 0;
const FIRST_ARRAY = 1;

function lower(name: Elementwise, items: Item[], rank: number): LoopElement {
  const [to] = items;
  const typeOf = (kind: 'array' | 'number', item: Item, operand: string): OperandType => ({
    name: operand,
    kind,
    item: signedItem(item),
    unsigned: item.element === 'u64',
    rank,
    alongRows: true,
    outside: [],
    computedReads: false,
    computedWrites: false,
  });
  const operands = [
    ...items.map((item, i) => typeOf('array', item, ['to', 'a', 'b'][i])),
    typeOf('number', to, 'factor'),
  ];
  const formula =
    name === 'multiply' && !isFloating(to.element) && !isBig(to.element) ? callTerm('imul', 'a', 'b') : FORMULAS[name];
  return lowerBody(bodyOf(name, [assignment('to', formula)]), {
    slots: operands.map((operand, slot) => [operand.name, slot]),
    operands,
    rank,
    single: items.every(({ element }) => element !== 'f64'),
    indexBound: 2 ** 48,
    guarded: false,
  });
}

/** An operation for one device, some types and one number of axes. */
class Kernel {
  private readonly element: LoopElement;
  private readonly launch: Launch;
  /** For small operands, for large ones, and for large ones in place. */
  private readonly programs: LoopProgram[] = [];
  /** One tile, which is written anew for each run that needs no more. */
  private readonly single: Tiles;
  private readonly numberBytes: number[];

  constructor(
    private readonly device: LoopDevice,
    name: Elementwise,
    items: Item[],
    private readonly rank: number,
  ) {
    const elements = items.map((item) => signedItem(item).element);
    const memories = new LoopMemories(device, ['f64', ...elements]);
    const still = { memory: NO_MEMORY, offset: 0, strides: times(rank, () => 0) };
    this.element = lower(name, items, rank);
    this.numberBytes = elements.map((one) => ELEMENT_BYTES[one]);
    this.single = this.cut(
      times(rank, () => 1),
      items.map(() => still),
    );
    memories.allocate(SETTINGS, this.element.settings.length);
    const results = resultsOf(this.element, SETTINGS);
    this.launch = { tiles: this.single, memories, settings: SETTINGS, results, copies: 0, threaded: false };
  }

  private cut(shape: readonly number[], arrays: readonly Strided[]): Tiles {
    const { args } = this.element;
    const place = ({ use }: KernelArgument, tile: Stride[]): Placed => {
      if (use.kind !== 'element') return { memory: SETTINGS, offset: 0, strides: shape.map(() => 0) };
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
      totalled: false,
      batched: false,
      whole: !this.device.worksInUnits,
      joinable: false,
      args: args.map((arg) => (tile) => place(arg, tile)),
      unitSteps: args.map(() => 0),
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

  run(shape: readonly number[], arrays: readonly Strided[], factor: readonly number[]): void {
    const { launch, device, element } = this;
    const { memories } = launch;
    const elements = product(shape);
    if (elements === 0) return;
    const bytes = elements * Math.abs(arrays[0].strides[this.rank - 1]);
    launch.threaded = worthThreads(bytes) && arrays.every(({ memory }) => isShared(memory));
    launch.tiles = device.worksInUnits && !launch.threaded ? this.oneTile(shape, arrays) : this.cut(shape, arrays);
    const settings = memories.doubles(SETTINGS);
    for (const [i, { setting }] of element.settings.entries())
      if (setting.kind === 'number') settings[i] = factor[setting.part];
    memories.upload(SETTINGS);
    for (let i = 0; i < arrays.length; i++) memories.list[FIRST_ARRAY + i].memory = arrays[i].memory;
    const streaming = bytes >= STREAMING_BYTES;
    const overwrites = streaming && arrays.some(({ memory }, i) => i > 0 && memory.buffer === arrays[0].memory.buffer);
    const mode = { elements, mayCompile: false, streaming, overwrites };
    const program = (this.programs[Number(streaming) + Number(overwrites)] ??= device.compile(element, mode));
    program.run(launch, 0, launch.tiles.starts.length - 1);
    for (let i = 0; i < arrays.length; i++) memories.list[FIRST_ARRAY + i].memory = NO_MEMORY;
  }
}

const kernelsOf = memoize((_: LoopDevice) => new Map<Elementwise, Map<number, Kernel>>());

/**
 * Runs an operation at each index of a shape of one axis or more. `arrays` are `to`, `a` and perhaps `b`, with one of
 * `items` each. `to` may be one of the others. Only floating items take a factor.
 */
function applyElementwise(
  device: LoopDevice,
  name: Elementwise,
  items: Item[],
  shape: readonly number[],
  arrays: readonly Strided[],
  factor: readonly number[] = [],
): void {
  const byName = kernelsOf(device);
  const kernels = byName.get(name) ?? new Map<number, Kernel>();
  let code = shape.length;
  for (const { element, parts } of items) code = 2 * ELEMENTS.length * code + 2 * ELEMENTS.indexOf(element) + parts - 1;
  if (!kernels.has(code)) byName.set(name, kernels.set(code, new Kernel(device, name, items, shape.length)));
  kernels.get(code)?.run(shape, arrays, factor);
}

/** The same on `count` contiguous items of one type. Each operand is a memory and a byte offset. */
export function applyToRun(
  device: LoopDevice,
  name: Elementwise,
  item: Item,
  count: number,
  operands: [Memory, number][],
  factor?: readonly number[],
): void {
  const strides = [itemBytesOf(item)];
  const arrays = operands.map(([memory, offset]) => ({ memory, offset, strides }));
  applyElementwise(
    device,
    name,
    operands.map(() => item),
    [count],
    arrays,
    factor,
  );
}

/** Combines a box of `src` into `dst`. */
export function combineBox(
  device: LoopDevice,
  name: Elementwise,
  [dst, to]: [Memory, Item],
  [src, from]: [Memory, Item],
  box: Box,
): void {
  const dims = simplifyDims(box.dims, 'dst');
  if (dims.length === 0) dims.push({ count: 1, src: 0, dst: 0 });
  const target = { memory: dst, offset: box.dst, strides: dims.map((dim) => dim.dst) };
  const source = { memory: src, offset: box.src, strides: dims.map((dim) => dim.src) };
  applyElementwise(
    device,
    name,
    [to, to, from],
    dims.map(({ count }) => count),
    [target, target, source],
  );
}
