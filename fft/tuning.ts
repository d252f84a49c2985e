import type { ExchangeOptions, Team } from '../pgas/index.js';
import { checkInteger } from '../src/util.js';
import { DEFAULT_GATHER_BYTES } from './local/spec.js';

/** Settings that change a plan's speed and nothing else. */
export interface Tuning extends ExchangeOptions {
  /** A stage is computed in tiles of about this size, each sent while the next is computed. `Infinity` turns that off. */
  tileBytes?: number;
  /** How much of each row a transform of columns gathers at once. */
  gatherBytes?: number;
}

export type FullTuning = Tuning & Required<Pick<Tuning, 'tileBytes' | 'gatherBytes'>>;

/** Within a host an exchange is all processor time, so overlap gains nothing and its tiles cost a little. */
export function withDefaults(
  team: Team,
  { tileBytes = team.isLocal ? Infinity : 2 ** 22, gatherBytes = DEFAULT_GATHER_BYTES, ...exchange }: Tuning = {},
): FullTuning {
  if (tileBytes !== Infinity) checkInteger('tileBytes', tileBytes, 16);
  return { ...exchange, tileBytes, gatherBytes: checkInteger('gatherBytes', gatherBytes, 16, 2 ** 16) };
}
