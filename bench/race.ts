// Contenders take turns, so that a slow minute of the machine falls on all of them.
import { median } from '../src/support/lists.js';

export interface Contender {
  /** The seconds a repetition. */
  turn: (repetitions: number, variant?: string) => Promise<number>;
  close?: () => Promise<unknown>;
}

/** Starts a contender, or gives nothing if it is not installed. */
export type Entry = () => Promise<Contender | undefined>;

/** The least work that a case needs on each core. */
export interface Work {
  flops?: number;
  copiedBytes?: number;
  sentBytes?: number;
}

export interface Row {
  title: string;
  ours: number;
  peer: string;
  /** NaN if the peer is missing. */
  theirs: number;
  /** By default seconds. With any other, say whether more is better. */
  unit?: string;
  moreIsBetter?: boolean;
  /** The ratio to reach. */
  target?: number;
  work?: Work;
  /** Whether the chart shows it. */
  charted?: boolean;
}

export type Cases = Record<string, () => Promise<Row[]>>;

export const ROUNDS = Math.max(5, Number(process.env.BENCH_ROUNDS ?? 9));

/** Each contender's median seconds. */
export async function race<Name extends string>(
  entries: Record<Name, Entry>,
  { rounds = ROUNDS, warmSeconds = 0.5, turnSeconds = 0.06 } = {},
): Promise<Record<Name, number>> {
  const field = [];
  try {
    for (const [name, start] of Object.entries<Entry>(entries)) {
      const one = { name, contender: await start(), repetitions: 1, seconds: [] as number[] };
      field.push(one);
      // These turns also warm up the compiler and touch the pages.
      for (
        let turn = 0, warm = performance.now() + 1000 * warmSeconds;
        one.contender && (turn < 2 || performance.now() < warm);
        turn++
      ) {
        const seconds = await one.contender.turn(one.repetitions);
        one.repetitions = Math.ceil(turnSeconds / seconds);
        if (seconds > 1) break;
      }
    }
    for (let round = 0; round < rounds; round++) {
      // Each round starts further on, and every other one runs backwards, so nobody always follows the same contender.
      const order = [...field.slice(round % field.length), ...field.slice(0, round % field.length)];
      for (const { contender, repetitions, seconds } of round % 2 ? order.reverse() : order)
        seconds.push((await contender?.turn(repetitions)) ?? NaN);
    }
    return Object.fromEntries(field.map(({ name, seconds }) => [name, median(seconds)])) as Record<Name, number>;
  } finally {
    await Promise.all(field.map(({ contender }) => contender?.close?.()));
  }
}

/** A contender that is a function of this process. */
export const timing =
  (work: () => unknown): Entry =>
  async () => ({
    async turn(repetitions) {
      const started = performance.now();
      for (let i = 0; i < repetitions; i++) await work();
      return (performance.now() - started) / 1000 / repetitions;
    },
  });
