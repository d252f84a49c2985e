// Transforms by their definitions. Sums and roots of unity are kept in pairs of doubles, about 106 bits, so the
// results are right to the last bit of a double. Complex data is interleaved.

/** Reproducible numbers in [−0.5, 0.5) that single precision holds exactly. */
export function noise(length, seed = 1) {
  const values = new Float64Array(length);
  for (let i = 0, x = seed * 2654435761; i < length; i++) {
    x ^= x << 13;
    x ^= x >>> 17;
    x ^= x << 5;
    values[i] = (x >> 8) / 2 ** 24;
  }
  return values;
}

export function relativeError(actual, expected) {
  let [wrong, size] = [actual.length === expected.length ? 0 : NaN, 0];
  for (let i = 0; i < expected.length; i++) {
    wrong += (actual[i] - expected[i]) ** 2;
    size += expected[i] ** 2;
  }
  return Math.sqrt(wrong / (size || 1));
}

// Fixed-point numbers with 200 bits after the point.
const ONE = 1n << 200n;
const arctanOfInverse = (x) => {
  let sum = 0n;
  for (let k = 1n, term = ONE / x; term; k += 2n, term /= -x * x) sum += term / k;
  return sum;
};
const TWO_PI = 32n * arctanOfInverse(5n) - 8n * arctanOfInverse(239n);

/** exp(−2πi·j·k/n) for j from 0 to below `count`, as [re high, re low, im high, im low] each. */
function roots(count, k, n) {
  const angle = (TWO_PI * BigInt(k % n)) / BigInt(n);
  const step = [0n, 0n];
  for (let m = 0, term = ONE; term; m++, term = ((term * angle) >> 200n) / BigInt(m))
    step[m % 2] += (m + 1) & 2 ? -term : term;
  const table = new Float64Array(4 * count);
  for (let j = 0, z = [ONE, 0n]; j < count; j++) {
    z.forEach((part, i) => {
      const high = Number(part);
      table.set([high / 2 ** 200, Number(part - BigInt(high)) / 2 ** 200], 4 * j + 2 * i);
    });
    z = [(z[0] * step[0] - z[1] * step[1]) >> 200n, (z[0] * step[1] + z[1] * step[0]) >> 200n];
  }
  return table;
}

/** sum[at], sum[at + 1] += x · (high + low), by Dekker's product and Knuth's sum. */
function addProduct(sum, at, x, high, low) {
  const p = x * high;
  const x1 = 134217729 * x - (134217729 * x - x);
  const h1 = 134217729 * high - (134217729 * high - high);
  const lost = x1 * h1 - p + x1 * (high - h1) + (x - x1) * h1 + (x - x1) * (high - h1) + x * low;
  const total = sum[at] + p;
  const part = total - sum[at];
  sum[at + 1] += sum[at] - (total - part) + (p - part) + lost;
  sum[at] = total;
}

function addTurned(sum, re, im, w, at) {
  addProduct(sum, 0, re, w[at], w[at + 1]);
  addProduct(sum, 0, -im, w[at + 2], w[at + 3]);
  addProduct(sum, 2, re, w[at + 2], w[at + 3]);
  addProduct(sum, 2, im, w[at], w[at + 1]);
}

const circles = new Map();
const circle = (n) => circles.get(n) ?? circles.set(n, roots(n, 1, n)).get(n);

/** The unscaled DFT of a line, in O(n²). */
export function plainDft(x, inverse = false) {
  const n = x.length / 2;
  const [w, y, sum] = [circle(n), new Float64Array(2 * n), new Float64Array(4)];
  for (let k = 0; k < n; k++) {
    sum.fill(0);
    for (let j = 0; j < n; j++) addTurned(sum, x[2 * j], x[2 * j + 1], w, 4 * ((j * (inverse ? n - k : k)) % n));
    y.set([sum[0] + sum[1], sum[2] + sum[3]], 2 * k);
  }
  return y;
}

/** One bin of a long line, in O(n). */
export function plainBin(x, k) {
  const n = x.length / 2;
  const width = Math.ceil(Math.sqrt(n));
  const [fine, coarse] = [roots(width, k, n), roots(width, k * width, n)];
  const [row, sum] = [new Float64Array(4), new Float64Array(4)];
  for (let first = 0; first < n; first += width) {
    row.fill(0);
    for (let j = first; j < n && j < first + width; j++) addTurned(row, x[2 * j], x[2 * j + 1], fine, 4 * (j - first));
    for (const low of [0, 1]) addTurned(sum, row[low], row[2 + low], coarse, (4 * first) / width);
  }
  return [sum[0] + sum[1], sum[2] + sum[3]];
}

/** The relative L2 error of a long spectrum, estimated from bins spread over it. By Parseval, a bin's mean square is Σ|x|². */
export function sampledError(y, x, bins) {
  const [count, norm] = [y.length / 2, x.reduce((sum, value) => sum + value * value, 0)];
  let wrong = 0;
  for (let i = 1; i <= bins; i++) {
    const k = Math.floor(((i * 0.6180339887) % 1) * count);
    const [re, im] = plainBin(x, k);
    wrong += (y[2 * k] - re) ** 2 + (y[2 * k + 1] - im) ** 2;
  }
  return Math.sqrt(wrong / bins / norm);
}

export const widened = (real) => Float64Array.from({ length: 2 * real.length }, (_, i) => (i % 2 ? 0 : real[i / 2]));
export const realParts = (complex) => complex.filter((_, i) => i % 2 === 0);

/** A DCT or DST of the real parts of a line, by SciPy's definitions. */
function plainTrig(line, sine, type, ortho) {
  const [x, n] = [realParts(line), line.length / 2];
  const length = 2 * (type > 1 ? n : sine ? n + 1 : n - 1);
  const [w, sum] = [circle(4 * length), new Float64Array(2)];
  // Twice the position of sample j, and twice the frequency of bin k.
  const place = (j) => 2 * j + (type % 2 === 0 ? 1 : sine ? 2 : 0);
  const frequency = (k) => 2 * k + (type > 2 ? 1 : sine ? 2 : 0);
  const onEdge = (twice) => twice % length === 0;
  const bin = (_, k) => {
    sum.fill(0);
    for (let j = 0; j < n; j++) {
      const at = 4 * ((place(j) * frequency(k)) % (4 * length)) + (sine ? 2 : 0);
      addProduct(sum, 0, x[j] * (onEdge(place(j)) ? (ortho ? Math.SQRT2 : 1) : 2), w[at], w[at + 1]);
    }
    return ((sine ? -1 : 1) * (sum[0] + sum[1])) / (ortho && onEdge(frequency(k)) ? Math.SQRT2 : 1);
  };
  return [widened(x.map(bin)), length];
}

/** Applies `f` to every line along an axis of complex data. `f` may change the length. */
function alongAxis({ data, shape }, axis, f) {
  const [outer, inner] = [shape.slice(0, axis), shape.slice(axis + 1)].map((part) => part.reduce((a, b) => a * b, 1));
  let [length, result] = [0];
  for (let o = 0; o < outer; o++) {
    for (let i = 0; i < inner; i++) {
      const at = (n, part) => 2 * ((o * n + (part >> 1)) * inner + i) + (part & 1);
      const line = f(Float64Array.from({ length: 2 * shape[axis] }, (_, part) => data[at(shape[axis], part)]));
      result ??= new Float64Array(2 * outer * (length = line.length / 2) * inner);
      line.forEach((value, part) => (result[at(length, part)] = value));
    }
  }
  return { data: result, shape: shape.with(axis, length) };
}

/** The forward transform of an array, as numpy.fft and scipy.fft define it. `data` is real unless the kind is c2c. */
export function plainTransform(data, shape, { kind = 'c2c', axes = [...shape.keys()], norm = 'backward', type = 2 }) {
  let array = { data: kind === 'c2c' ? data : widened(data), shape };
  for (const axis of axes) {
    array = alongAxis(array, axis, (x) => {
      const [y, length] =
        kind[0] === 'd' ? plainTrig(x, kind === 'dst', type, norm === 'ortho') : [plainDft(x), shape[axis]];
      const kept = kind === 'r2c' && axis === axes.at(-1) ? y.slice(0, 2 * (length >> 1) + 2) : y;
      return kept.map((value) => value / { backward: 1, ortho: Math.sqrt(length), forward: length }[norm]);
    });
  }
  return { data: kind[0] === 'd' ? realParts(array.data) : array.data, shape: array.shape };
}
