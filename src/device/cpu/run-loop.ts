// Runs a loop's tiles on this rank's threads.
import { addressOf, stretchOf } from '../../memory/memory.js';
import { addon, type Addon } from '../../support/addon.js';
import { Cache } from '../../support/cache.js';
import { ELEMENT_BYTES, VIEWS } from '../../memory/items.js';
import type { Launch } from '../device.js';
import type { LoopMemory } from '../loop-memories.js';
import { parallel, type Task } from '../threads.js';
import type { TileTable } from '../tiles.js';

/** Any thread can run it. What lies at an address lasts as long as this object does. */
export type LoopCode =
  | { kind: 'function'; address: number }
  | { kind: 'program'; address: number; program: Int32Array }
  | { kind: 'script'; source: string };

interface LoopRun {
  code: LoopCode;
  table: TileTable;
  memories: LoopMemory[];
  firstUnit: number;
  endUnit: number;
  copies: number;
}

type Script = (tiles: Float64Array, first: number, count: number, memories: ArrayBufferView[]) => void;
const scripts = new Cache<Script>(256);
let addresses = new Float64Array(64);

function runScript(
  source: string,
  tiles: Float64Array,
  first: number,
  count: number,
  memories: LoopMemory[],
  copy: number,
): void {
  const views = memories.map(({ memory, element, copyBytes = 0 }) => {
    const length = Math.min(2 ** 32, Math.floor((copyBytes || memory.byteLength) / ELEMENT_BYTES[element]));
    return new VIEWS[element](memory.buffer as ArrayBuffer, memory.byteOffset + copy * copyBytes, length);
  });
  // The source is rendered from the IR, and holds no text of the user's.
  const script = scripts.get(
    source,
    () => (new Function(source) as () => Script)(),
    () => source.length,
  );
  script(tiles, first, count, views);
}

function runTiles(
  code: LoopCode,
  { tiles, width, starts }: TileTable,
  memories: LoopMemory[],
  firstUnit: number,
  endUnit: number,
  copy = 0,
): void {
  const first = starts[firstUnit] * width;
  const count = starts[endUnit] - starts[firstUnit];
  if (count === 0) return;
  if (code.kind === 'script') return runScript(code.source, tiles, first, count, memories, copy);
  if (addresses.length < memories.length) addresses = new Float64Array(2 * memories.length);
  for (let i = 0; i < memories.length; i++)
    addresses[i] = addressOf(memories[i].memory) + copy * (memories[i].copyBytes ?? 0);
  const native = addon() as Addon;
  (code.kind === 'function' ? native.runLoop : native.interpret)(
    code.address,
    addressOf(tiles) + 8 * first,
    count,
    addressOf(addresses),
  );
}

export const loopTask: Task<LoopRun> = {
  module: 'src/device/cpu/run-loop.js',
  name: 'loopTask',
  prepare({ code, table, memories, firstUnit, endUnit, copies }) {
    const startOf = (task: number): number =>
      firstUnit + (copies ? Math.floor((task * (endUnit - firstUnit)) / copies) : task);
    return (task) => runTiles(code, table, memories, startOf(task), startOf(task + 1), copies && task);
  },
};

export function runLoop(
  code: LoopCode,
  {
    tiles: table,
    memories: { list },
    copies,
    threaded,
  }: Pick<Launch, 'tiles' | 'copies' | 'threaded'> & { memories: { list: LoopMemory[] } },
  firstUnit: number,
  endUnit: number,
): void {
  if (!threaded) return runTiles(code, table, list, firstUnit, endUnit);
  const memories = list.map((one) => ({ ...one, memory: stretchOf(one.memory) }));
  parallel(loopTask, { code, table, memories, firstUnit, endUnit, copies }, copies || endUnit - firstUnit, true);
}
