// Moving data between lanes. On 256-bit vectors a shuffle across the two halves is slow, so each routine first brings
// the right halves together, by loading them apart where it can, and then shuffles within halves. Other widths have
// a quick shuffle of any two vectors, and count as one half.
import { times } from '../support/lists.js';
import { type Complex, complex } from './complex.js';
import { type Int, load, loadHalves, plus, shuffle, type Store, store, type Target, type Vec } from './ir.js';

const inHalves = (t: Target): boolean => t.vectorBytes === 32;

/** The same shuffle in each half. `pick` numbers the half of a, then the half of b. */
function withinHalves(t: Target, a: Vec, b: Vec, pick: (lane: number, width: number) => number): Vec {
  const width = inHalves(t) ? t.lanes / 2 : t.lanes;
  return shuffle(a, b, (lane) => {
    const from = pick(lane % width, width);
    return lane - (lane % width) + (from % width) + (from >= width ? t.lanes : 0);
  });
}

/** The even lanes and the odd ones, in some order that is the same for both. */
const unzip = (t: Target, a: Vec, b: Vec): Vec[] => times(2, (odd) => withinHalves(t, a, b, (lane) => 2 * lane + odd));
/** Takes items of `size` lanes from a and b in turn. */
const zip = (t: Target, a: Vec, b: Vec, size = 1): Vec[] =>
  times(2, (high) =>
    withinHalves(t, a, b, (lane, width) => {
      const item = Math.floor(lane / size);
      return (item >> 1) * size + (lane % size) + (high * width) / 2 + (item % 2) * width;
    }),
  );

/** The low halves of a and b, then their high halves. */
function swapHalves(t: Target, a: Vec, b: Vec): Vec[] {
  const half = t.lanes / 2;
  if (!inHalves(t)) return [a, b];
  return times(2, (high) => shuffle(a, b, (lane) => (lane % half) + high * half + (lane >= half ? t.lanes : 0)));
}

/** A vector's worth of interleaved complex numbers. */
export function loadInterleaved(t: Target, address: Int): Complex {
  const [a, b] = times(2, (i) =>
    inHalves(t) ? loadHalves(address, plus(address, 32), 16 * i) : load(address, t.vectorBytes * i),
  );
  const [re, im] = unzip(t, a, b);
  return complex(re, im);
}

export function storeInterleaved(t: Target, address: Int, z: Complex, put: Store = store): void {
  const [a, b] = zip(t, z.re, z.im);
  swapHalves(t, a, b).forEach((vector, i) => put(address, vector, i * t.vectorBytes));
}

/** The same two at less cost, with the numbers in the order of `unzippedPoint`. */
export function loadUnzipped(t: Target, address: Int): Complex {
  const [re, im] = unzip(t, load(address), load(address, t.vectorBytes));
  return complex(re, im);
}

export function storeZipped(t: Target, address: Int, z: Complex): void {
  zip(t, z.re, z.im).forEach((vector, i) => store(address, vector, i * t.vectorBytes));
}

export const reverseLanes = (t: Target, v: Vec): Vec => shuffle(v, v, (lane) => t.lanes - 1 - lane);

/** Transposes the square that the vectors form in each half. */
function transposeHalves(t: Target, rows: Vec[]): Vec[] {
  const half = rows.length >> 1;
  const size = (inHalves(t) ? t.lanes / 2 : t.lanes) / rows.length;
  for (let round = 1; round < rows.length; round *= 2) {
    const previous = rows;
    rows = times(half, (i) => zip(t, previous[i], previous[i + half], size)).flat();
  }
  return rows;
}

/** Transposes a square of vectors. */
export function transposeLanes(t: Target, rows: Vec[]): Vec[] {
  if (!inHalves(t)) return transposeHalves(t, rows);
  const half = rows.length / 2;
  const pairs = times(half, (i) => swapHalves(t, rows[i], rows[i + half]));
  return times(2, (high) =>
    transposeHalves(
      t,
      pairs.map((pair) => pair[high]),
    ),
  ).flat();
}

/** Loads one vector at each address and transposes the square. Fewer addresses than lanes mean 16-byte items. */
export function loadTransposed(t: Target, rows: Int[]): Vec[] {
  if (!inHalves(t))
    return transposeHalves(
      t,
      rows.map((row) => load(row)),
    );
  const half = rows.length / 2;
  return times(2, (high) =>
    transposeHalves(
      t,
      times(half, (i) => loadHalves(rows[i], rows[i + half], 16 * high)),
    ),
  ).flat();
}
