// Finds the fastest point of a space on a machine whose speed drifts. No time is compared with one taken long before:
// a point takes turns with the defaults, and the best points then take turns with each other.
import { clamp } from '../../src/support/integers.js';
import { median, sameList, sum } from '../../src/support/lists.js';
import { nelderMead } from './nelder-mead.js';

export interface Contest {
  sizes: readonly number[];
  /** The defaults. */
  start: number[];
  /** The seconds of one run. */
  time: (point: number[]) => Promise<number>;
  /** The share of the time budget that is spent. */
  spent: () => Promise<number>;
  trials: number;
  /** `seconds` are at the speed that the machine had in the first trial. */
  onTrial: (seconds: number, spent: number) => void;
}

/** Shares of the budget, at most: warming up, and that with the search. The final has the rest. */
const SHARES = { warming: 0.1, search: 0.7 };
/** Code is still being compiled during this many runs. */
const WARMING_RUNS = 20;
const MAX_ROUNDS_A_TRIAL = 3;
const FINAL = { entrants: 7, roundsAHeat: 5 };

/** Runs the points in turns, up to `rounds` times, and returns each round's seconds. */
async function inTurns({ time, spent }: Contest, points: number[][], rounds: number): Promise<number[][]> {
  const results: number[][] = [];
  while (results.length < rounds && (results.length === 0 || (await spent()) < 1)) {
    const seconds = [] as number[];
    const order = [...points.keys()];
    for (const i of results.length % 2 ? order.reverse() : order) seconds[i] = await time(points[i]);
    results.push(seconds);
  }
  return results;
}

/** A trial can be lucky, so the best meet again. The slower half drops out after each heat. */
async function final(contest: Contest, points: number[][]): Promise<number[]> {
  let field = points;
  while (field.length > 1 && (await contest.spent()) < 1) {
    const rounds = await inTurns(contest, field, FINAL.roundsAHeat);
    field = field
      .map((point, i) => ({ point, share: median(rounds.map((seconds) => seconds[i] / sum(seconds))) }))
      .sort((a, b) => a.share - b.share)
      .slice(0, Math.ceil(field.length / 2))
      .map(({ point }) => point);
  }
  return field[0];
}

export async function fastestPoint(contest: Contest): Promise<number[]> {
  const { sizes, start, time, trials, onTrial } = contest;
  const warming: number[] = [];
  let spent = 0;
  while (warming.length < WARMING_RUNS && spent < SHARES.warming) {
    warming.push(await time(start));
    spent = await contest.spent();
  }
  const usual = median(warming.slice(-5));
  // The trials' rounds, of two runs each, should take half of the budget.
  const rounds = clamp(Math.floor((0.5 * warming.length) / (2 * trials * spent)), 1, MAX_ROUNDS_A_TRIAL);
  const cost = async (point: number[]): Promise<number> => {
    const pairs = sameList(point, start) ? [[1, 1]] : await inTurns(contest, [point, start], rounds);
    const seconds = usual * median(pairs.map(([own, defaults]) => own / defaults));
    onTrial(seconds, (spent = await contest.spent()));
    return seconds;
  };
  const ranked = await nelderMead({ sizes, start, cost, mayRun: (runs) => runs < trials && spent < SHARES.search });
  const best = ranked.slice(0, FINAL.entrants).map(({ point }) => point);
  return final(contest, best.some((point) => sameList(point, start)) ? best : [...best, start]);
}
