// Steps that are all latency.
import type { Team } from 'panarray';
import type { Workload } from './workload.js';

export const barrier = (world: Team): Workload => ({ run: () => world.barrier() });
export const allreduce = (world: Team): Workload => ({ run: () => world.allreduce(1, 'sum') });

export function put(world: Team): Workload {
  const [target, value] = [world.coarray('float64', [1]).on(1), Float64Array.of(1)];
  return { run: () => world.rank > 0 || target.put(value) };
}

/** The owner computes until the last put of a turn has come. */
export function putToBusy(world: Team, count: number): Workload {
  const a = world.coarray('int32', [1]);
  const target = a.on(1);
  async function run(): Promise<void> {
    for (let i = 1; world.rank === 0 && i <= count; i++) await target.put(Int32Array.of(i));
    while (world.rank === 1 && Atomics.compareExchange(a.local.data, 0, count, 0) !== count);
    await world.barrier();
  }
  return { run };
}

export function manyPuts(world: Team, count: number, length = 1): Workload {
  const [target, value] = [world.coarray('float64', [1024, length]).on(1), new Float64Array(length)];
  function run(): Promise<void> {
    for (let i = 0; world.rank === 0 && i < count; i++) void target.slice(i % 1024).put(value);
    return world.syncAll();
  }
  return { run };
}

export function manySends(world: Team, count: number, length: number): Workload {
  const value = new Float64Array(length);
  async function run(): Promise<void> {
    for (let i = 0; i < count; i++) await (world.rank === 0 ? world.send(value, 1) : world.recv(0));
    await world.barrier();
  }
  return { run };
}

export function pingPong(world: Team): Workload {
  async function run(): Promise<void> {
    if (world.rank === 0) await world.send(1, 1);
    await world.recv(1 - world.rank);
    if (world.rank === 1) await world.send(1, 0);
  }
  return { run };
}

export function dot(world: Team): Workload {
  const [a, b] = [1, 2].map((value) => world.array('float64', [64, 64]).fill(value));
  return { run: () => a.dot(b) };
}

export function reflect(world: Team): Workload {
  const a = world.array('float64', [64, 64], { shadow: 1 }).fill(1);
  return { run: () => a.reflect() };
}

export function largeValue(world: Team, call: 'allreduce' | 'broadcast', bytes: number): Workload {
  const value = new Float64Array(bytes / 8).fill(1);
  return { run: () => (call === 'allreduce' ? world.allreduce(value, 'sum') : world.broadcast(value)) };
}

export function gather(world: Team, count: number): Workload {
  const a = world.array('float64', [count]).fill(1);
  const indices = Int32Array.from({ length: count }, () => Math.random() * count);
  return { run: () => a.gather(indices) };
}
