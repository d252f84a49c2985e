// The options of V8 with which a launcher starts ranks. Its defaults suit one process that has the machine to itself.
import { availableParallelism } from 'node:os';
import { clamp } from '../support/integers.js';

/** Node 20's V8 has one optimiser, which takes up to 20 ms for a function. Later ones have a quick one too, and other options. */
const HAS_ONE_OPTIMISER = process.versions.v8?.startsWith('11.3.');

/** For so many ranks on this host. A pool size in `NODE_OPTIONS` leaves all of them to the user. */
export function engineArgs(ranks: number): string[] {
  if (process.versions.deno || process.versions.bun || process.env.NODE_OPTIONS?.includes('v8-pool-size')) return [];
  const spareCores = Math.floor(availableParallelism() / ranks) - 1;
  // V8 compiles and collects on four threads of its own, which would take the ranks' cores from them.
  const args = [`--v8-pool-size=${clamp(spareCores, 1, 4)}`];
  if (!HAS_ONE_OPTIMISER) return args;
  // A statement's path is then compiled once for all kinds of statement, and not again within each.
  args.push('--max-inlined-bytecode-size-cumulative=250');
  // All ranks wait for a compilation that has no core, so it pays only for code that has run several times longer.
  if (spareCores < 1 && ranks > 1) args.push('--interrupt-budget=500000');
  return args;
}
