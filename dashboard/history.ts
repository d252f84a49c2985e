// Each rank's computing, waiting, memory and traffic, since the page was opened.
import type uPlot from 'uplot';
import type { RankStatus } from '../src/monitor/status.js';
import { byId, bytesText, colourOfRank, element, percentText } from './elements.js';
import { plotIn } from './plot.js';

const MOST_SAMPLES = 600;

interface Quantity {
  title: string;
  /** From two statuses, so many seconds apart. */
  read: (now: RankStatus, before: RankStatus, seconds: number) => number;
  text: (value: number) => string;
  isShare?: boolean;
}

const rateOf =
  (total: keyof RankStatus['totals']): Quantity['read'] =>
  (now, before, seconds) =>
    Math.max(0, now.totals[total] - before.totals[total]) / seconds;

const QUANTITIES: Quantity[] = [
  { title: 'Computing', read: rateOf('computingSeconds'), text: percentText, isShare: true },
  { title: 'Waiting for other ranks', read: rateOf('waitingSeconds'), text: percentText, isShare: true },
  { title: 'Memory', read: ({ memoryBytes }) => memoryBytes, text: bytesText },
  { title: 'Sent a second', read: rateOf('bytesSent'), text: bytesText },
];

export class History {
  private readonly plots: uPlot[];
  private readonly samples: { time: number; ranks: RankStatus[] }[] = [];

  constructor(ranks: number) {
    const series = Array.from({ length: ranks }, (_, rank) => ({ stroke: colourOfRank(rank) }));
    const places = QUANTITIES.map(({ title }) =>
      byId('charts').appendChild(element('div', {}, element('h3', {}, title))),
    );
    this.plots = QUANTITIES.map(({ text, isShare }, i) => {
      const range = (_: uPlot, _least: number, greatest: number): uPlot.Range.MinMax => [
        0,
        isShare ? 1.02 : 1.1 * greatest || 1,
      ];
      const ago = (_: uPlot, seconds: number[]): string[] => seconds.map((value) => (value ? `${value} s` : 'now'));
      const axes: uPlot.Axis[] = [{ values: ago }, { values: (_, values) => values.map(text) }];
      return plotIn(places[i], 200, series, { scales: { x: { time: false }, y: { range } } }, axes);
    });
  }

  add(ranks: RankStatus[]): void {
    const { samples } = this;
    const now = performance.now() / 1000;
    if (samples.push({ time: now, ranks }) > MOST_SAMPLES) samples.shift();
    const later = samples.slice(1);
    for (const [i, { read, isShare }] of QUANTITIES.entries()) {
      const lineOf = (rank: number): (number | null)[] =>
        later.map(({ time, ranks: all }, j) => {
          const pair = [all[rank], samples[j].ranks[rank]] as const;
          if (pair.some(({ state }) => state === 'silent')) return null;
          return Math.min(isShare ? 1 : Infinity, read(...pair, time - samples[j].time));
        });
      this.plots[i].setData([later.map(({ time }) => time - now), ...ranks.map(({ rank }) => lineOf(rank))]);
    }
  }
}
