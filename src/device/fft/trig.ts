// Every DCT and DST as one complex DFT: weigh and place the inputs, transform, weigh and pick the outputs. The
// definitions are SciPy's. Types 2 to 4 use Makhoul's order, even samples ascending and odd ones descending.
import { type Pair, root } from './roots.js';
import type { Line } from './spec.js';

export type TrigLine = Extract<Line, { kind: 'dct' | 'dst' }>;

/** Samples `sample`, `sample + sampleStep`, … pair with the DFT's points `point`, `point + pointStep`, … */
export interface Pairing {
  count: number;
  sample: number;
  sampleStep: number;
  point: number;
  pointStep: number;
}

export interface Embedding {
  /** The length of the DFT. Points that no input reaches are zero. */
  length: number;
  inputs: Pairing[];
  outputs: Pairing[];
  /** The DFT's point is this times the input. */
  before: (point: number) => Pair;
  /** The output is the real part of this times the DFT's point. */
  after: (point: number) => Pair;
}

/** What a transform followed by its inverse multiplies by. */
export const logicalLength = ({ kind, type, n }: TrigLine): number =>
  2 * (type > 1 ? n : kind === 'dct' ? n - 1 : n + 1);

export function embedding(line: TrigLine): Embedding {
  const { n, type, ortho } = line;
  const sine = line.kind === 'dst';
  const half = Math.ceil(n / 2);
  const inOrder = (point = 0): Pairing[] => [{ count: n, sample: 0, sampleStep: 1, point, pointStep: 1 }];
  const folded: Pairing[] = [
    { count: half, sample: 0, sampleStep: 2, point: 0, pointStep: 1 },
    { count: n - half, sample: 1, sampleStep: 2, point: n - 1, pointStep: -1 },
  ];
  // A DST is the DCT of the same type with one side reversed and the other's odd samples negated.
  const reversed = (pairings: Pairing[]): Pairing[] =>
    sine
      ? pairings.map((pairing) => ({ ...pairing, sample: n - 1 - pairing.sample, sampleStep: -pairing.sampleStep }))
      : pairings;
  const oddSign = (point: number): number => (point >= half ? -1 : 1);
  const scaled = (factor: number, [re, im]: Pair): Pair => [factor * re, factor * im];
  const edge = ortho ? Math.SQRT2 : 1;
  const alternate = (point: number): Pair => [sine ? oddSign(point) : 1, 0];

  switch (type) {
    case 1: {
      const length = logicalLength(line);
      if (sine) return { length, inputs: inOrder(1), outputs: inOrder(1), before: () => [2, 0], after: () => [0, 1] };
      const atEdge = (point: number): boolean => point === 0 || point === n - 1;
      return {
        length,
        inputs: inOrder(),
        outputs: inOrder(),
        before: (j) => [atEdge(j) ? edge : 2, 0],
        after: (k) => [atEdge(k) ? 1 / edge : 1, 0],
      };
    }
    case 2:
      return {
        length: n,
        inputs: folded,
        outputs: reversed(inOrder()),
        before: alternate,
        after: (k) => scaled(k ? 2 : 2 / edge, root(k, 4 * n)),
      };
    case 3:
      return {
        length: n,
        inputs: reversed(inOrder()),
        outputs: folded,
        before: (j) => scaled(j ? 2 : edge, root(j, 4 * n)),
        after: alternate,
      };
    case 4:
      return {
        length: n,
        inputs: reversed(folded),
        outputs: inOrder(),
        before: (j) => scaled(oddSign(j), root(j, 2 * n)),
        after: (k) => scaled(sine && k % 2 ? -2 : 2, root(2 * k + 1, 8 * n)),
      };
  }
}

export function forEachSample(pairings: Pairing[], visit: (sample: number, point: number) => void): void {
  for (const { count, sample, sampleStep, point, pointStep } of pairings) {
    for (let i = 0; i < count; i++) visit(sample + i * sampleStep, point + i * pointStep);
  }
}
