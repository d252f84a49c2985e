// An all-to-all in which every rank sends one contiguous block to every rank.
import { collective, type ExchangeOptions, type GlobalArray, type Team, transpose } from 'panarray';
import type { Workload } from './workload.js';

let blocks: { bytes: number; arrays: GlobalArray[] } | undefined;

/** All schedules of a size use the same arrays. */
function blocksOf(world: Team, bytes: number): GlobalArray[] {
  const make = (): GlobalArray => world.array('float64', [world.size, world.size, bytes / 8]).fill(1);
  if (blocks?.bytes !== bytes) blocks = { bytes, arrays: [make(), make()] };
  return blocks.arrays;
}

export function allToAll(world: Team, bytes: number, options: ExchangeOptions = {}): Workload {
  const [a, b] = blocksOf(world, bytes);
  return { run: () => transpose(b, a, { axes: [1, 0, 2], ...options }) };
}

/** What `'auto'` runs for blocks of this size. */
export async function chosenSchedule(world: Team, bytes: number): Promise<string> {
  const [a, b] = blocksOf(world, bytes);
  return (await collective(world, 'choice', [a, b], (steps) => steps.move(b, a.permute([1, 0, 2])))).schedule;
}
