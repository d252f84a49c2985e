// Cuts a move into tiles of its source and bands of its destination, so that computing goes on while data travels.
import type { Bands, Exchange, Tiles, Traffic } from '../../src/comm/exchange/types.js';
import { BOX_BYTES, itemsIn } from '../../src/memory/box.js';
import type { Cache } from '../../src/support/cache.js';
import { checkInteger } from '../../src/support/checks.js';
import { ShapeError } from '../../src/support/errors.js';
import { sum, times } from '../../src/support/lists.js';
import { bytesIn, type Volume } from '../../src/transport/transport.js';
import { bandOfPlace, narrowPlace, rangeOf } from '../layout/place.js';
import { planReceives, planTraffic, type Assignment } from '../layout/planner.js';

/** Splits this rank's part of a source into tiles along one axis of its array. */
export interface Producer {
  axis: number;
  /** Global index ranges that together cover this rank's part once. */
  ranges: readonly (readonly [start: number, stop: number])[];
  /** Computes the tile with this number. */
  produce: (tile: number) => void;
}

/**
 * Splits each rank's part of a destination into at most 256 bands along one axis of its array, and takes each as soon as
 * it is complete. Bands arrive in order if all ranks give the same `axis` and `width`, and otherwise together at the end.
 */
export interface Consumer {
  axis: number;
  /** The global indices that a band spans, counted from the rank's first. */
  width: number;
  /** Runs for each band in turn, with its global index range. It must not change the source of the move. */
  consume: (start: number, stop: number) => void;
}

const MAX_BANDS = 256;

/** The cuts of one move, by the tiles and the bands asked for. */
export type Cuts = Cache<{ traffic: Traffic[]; bandParts: Volume[][] }>;

/** Roughly what the boxes of a plan take in memory. */
export const weightOf = (traffic: Traffic[]): number =>
  BOX_BYTES * sum(traffic.map(({ local, sends }) => local.length + 2 * sum(sends.map(({ boxes }) => boxes.length))));

const items = ({ local, sends }: Traffic): number => itemsIn(local) + sum(sends.map(({ boxes }) => itemsIn(boxes)));

function bandCount({ dst }: Assignment, { axis, width }: Consumer, member: number): number {
  const [low, high] = rangeOf(dst, axis, member);
  return Math.ceil(Math.max(0, high - low) / width);
}

/** Throws alike on all ranks that pass the same consumer. */
export function checkConsumer(assignment: Assignment, consumer: Consumer): void {
  const { shape, members } = assignment.dst.source;
  checkInteger("move: the consumer's axis", consumer.axis, 0, shape.length - 1);
  const widest = Math.max(...members.map((member) => bandCount(assignment, { ...consumer, width: 1 }, member)));
  checkInteger("move: the consumer's width", consumer.width, Math.max(1, Math.ceil(widest / MAX_BANDS)));
}

/** For each of the member's bands, the call that consumes it. */
export function bandCalls(assignment: Assignment, consumer: Consumer, member: number): (() => void)[] {
  const { axis, width } = consumer;
  const [low, high] = rangeOf(assignment.dst, axis, member);
  return times(
    bandCount(assignment, consumer, member),
    (band) => () => consumer.consume(low + band * width, Math.min(high, low + (band + 1) * width)),
  );
}

export function cutUp(
  assignment: Assignment,
  member: number,
  { exchange, cuts }: { exchange: Exchange; cuts: Cuts },
  producer?: Producer,
  consumer?: Consumer,
): { tiles: Tiles; bands?: Bands } {
  const { dst, src } = assignment;
  const name = `${consumer?.axis} ${consumer?.width}`;
  const { traffic, bandParts } = cuts.get(
    `${producer?.axis} ${producer?.ranges.join()} ${name}`,
    () => {
      const sources = producer?.ranges.map(([low, high]) => narrowPlace(src, producer.axis, low, high)) ?? [src];
      const most = consumer ? Math.max(...dst.source.members.map((one) => bandCount(assignment, consumer, one))) : 0;
      const targets = consumer ? times(most, (band) => bandOfPlace(dst, consumer.axis, consumer.width, band)) : [];
      const trafficOf = (from: typeof src): Traffic => {
        const whole = planTraffic([{ dst, src: from }], member);
        const inBands = targets.flatMap((to, band) =>
          planTraffic([{ dst: to, src: from }], member).sends.map((send) => ({ ...send, band })),
        );
        return consumer ? { local: whole.local, sends: inBands } : whole;
      };
      const remote = (to: typeof dst): Traffic['sends'] =>
        planReceives([{ dst: to, src }], member).filter(({ peer }) => peer !== member);
      return {
        traffic: sources.map(trafficOf),
        bandParts: targets.map((to) =>
          remote(to).map((part) => ({ peer: part.peer, bytes: bytesIn([part], exchange.item) })),
        ),
      };
    },
    (cut) => weightOf(cut.traffic),
  );
  if (sum(traffic.map(items)) !== items(exchange))
    throw new ShapeError("move: the producer's ranges must cover this rank's part of the source exactly once.");
  return {
    tiles: { count: traffic.length, produce: (tile) => (producer?.produce(tile), traffic[tile]) },
    bands: consumer && { name, parts: bandParts, consume: bandCalls(assignment, consumer, member) },
  };
}
