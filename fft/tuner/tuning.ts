import type { Layout } from '../../pgas/layout/layout.js';
import type { Team } from '../../pgas/team.js';
import { checkExchangeOptions, type ExchangeOptions } from '../../src/comm/exchange/settings.js';
import { DEFAULT_GATHER_BYTES } from '../../src/device/fft/spec.js';
import { checkChoice, checkInteger } from '../../src/support/checks.js';
import { clamp } from '../../src/support/integers.js';

export const PACKINGS = ['separate', 'auto', 'fused'] as const;

/** Settings that change a plan's speed and nothing else. */
export interface Tuning extends ExchangeOptions {
  /**
   * A stage is computed in tiles of about this size for each thread, and each tile is sent while the next is computed.
   * `Infinity` turns that off.
   */
  tileBytes?: number;
  /** How much of each row a transform of columns gathers at once. */
  gatherBytes?: number;
  /**
   * Whether the transforms beside an exchange store and load its data in packed order. By default they do where its runs
   * would be short, unless that needs another workspace. All ranks must give the same.
   */
  packing?: (typeof PACKINGS)[number];
}

export type FullTuning = Tuning & Required<Pick<Tuning, 'tileBytes' | 'gatherBytes' | 'packing' | 'chunkBytes'>>;

/** The power of two nearest to a rank's part. It is the same on all ranks. */
export const roughPartBytes = ({ meanBytes }: Layout): number => 2 ** Math.round(Math.log2(meanBytes));

/**
 * Each tile and each frame interrupts the computing, so both are large. Within a host there is no wait for a link to hide,
 * and a tile only has to be sent before it leaves the cache. Where long rows are copied just once, tiles would cut them.
 */
function tileBytesFor({ isLocal, runtime, members }: Team, input: Layout): number {
  if (!isLocal) return clamp(roughPartBytes(input) / 16, 2 ** 21, 2 ** 23);
  return Math.max(2 ** 24, runtime.topology.copiesRunsOnce(members) ? 2 * roughPartBytes(input) : 0);
}

const defaultsFor = (team: Team, input: Layout): FullTuning => ({
  gatherBytes: DEFAULT_GATHER_BYTES,
  packing: 'auto',
  tileBytes: tileBytesFor(team, input),
  chunkBytes: 2 ** 20,
});

export function withDefaults(team: Team, input: Layout, tuning: Tuning = {}): FullTuning {
  const full = {
    ...defaultsFor(team, input),
    ...Object.fromEntries(Object.entries(tuning).filter(([, value]) => value !== undefined)),
  };
  checkExchangeOptions(full);
  if (full.tileBytes !== Infinity) checkInteger('tileBytes', full.tileBytes, 16);
  checkInteger('gatherBytes', full.gatherBytes, 16, 2 ** 16);
  checkChoice('The packing', full.packing, PACKINGS);
  return full;
}
