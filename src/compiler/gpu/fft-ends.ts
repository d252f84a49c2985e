// How a pass of a transform on a GPU gets its points, and what it does with its results. Every kind of transform is a
// forward complex one between two of these. An inverse conjugates at both ends.
//
// A source gives point j of the line that starts at `from`. A sink takes result k as `z`, for the line that starts at `to`.
// `pass.length` is the length of the user's line.

const IN = (j: string): string => `src[from + (${j}) * (I)pass.srcStep]`;
const OUT = (k: string): string => `dst[to + (${k}) * (I)pass.dstStep]`;
const PUT_COMPLEX = `if (k < pass.kept) ${OUT('k')} = pair(z.x * pass.scale, z.y * pass.scale * pass.outSign);`;

interface End {
  /** Whether the memory holds real numbers. */
  real: boolean;
  text: string;
}

export const SOURCES = {
  complex: { real: false, text: `const C z = ${IN('j')}; return pair(z.x, z.y * pass.inSign);` },
  real: { real: true, text: `return pair(${IN('j')}, 0);` },
  /** A real line as a complex one of half its length. */
  pairs: { real: true, text: `return pair(${IN('2 * j')}, ${IN('2 * j + 1')});` },
  /** The whole conjugated spectrum, from its first half. */
  mirrored: {
    real: false,
    text: `const bool upper = 2 * j > pass.length;
      const C z = ${IN('upper ? (I)pass.length - j : j')};
      return pair(z.x, j == 0 || 2 * j == pass.length ? 0 : upper ? z.y : -z.y);`,
  },
  /** The conjugated spectrum of `pairs`, from a half spectrum. */
  tangled: {
    real: false,
    text: `C a = ${IN('j')}, b = ${IN('(I)pass.length / 2 - j')};
      if (j == 0) a.y = b.y = 0;
      const C odd = times(pair(a.x - b.x, -a.y - b.y), rootAt(roots, j, pass.rootBits));
      return pair(a.x + b.x + odd.y, b.y - a.y - odd.x);`,
  },
  /** A half spectrum, from that of `pairs`. */
  untangled: {
    real: false,
    text: `const I middle = pass.length / 2;
      return untangle(${IN('j == middle ? 0 : j')}, ${IN('j == 0 ? 0 : middle - j')}, rootAt(roots, j, pass.rootBits));`,
  },
  /** Listed samples, each times a weight. */
  weighed: {
    real: true,
    text: `const I place = inPlaces[j];
      const R x = place < 0 ? 0 : ${IN('place')};
      return pair(x * inWeights[j].x, x * inWeights[j].y);`,
  },
} satisfies Record<string, End>;

export const SINKS = {
  complex: { real: false, text: PUT_COMPLEX },
  /** With the twiddle of a transform that is part of a longer one. */
  twiddled: {
    real: false,
    text: `if (k < pass.kept) z = times(z, rootAt(turns, k * turn, pass.turnBits)); ${PUT_COMPLEX}`,
  },
  /** With the twiddle between two passes of a line. */
  turned: { real: false, text: `${OUT('k')} = times(z, rootAt(turns, point * turn, pass.turnBits));` },
  /** The first half of Bluestein's convolution, conjugated for the way back. */
  filtered: { real: false, text: `${OUT('k')} = conjugate(times(z, outWeights[k]));` },
  real: { real: true, text: `${OUT('k')} = z.x * pass.scale;` },
  pairs: { real: true, text: `${OUT('2 * k')} = z.x * pass.scale; ${OUT('2 * k + 1')} = -z.y * pass.scale;` },
  weighed: {
    real: true,
    text: `const I place = outPlaces[k]; if (place >= 0) ${OUT('place')} = times(z, outWeights[k]).x * pass.scale;`,
  },
} satisfies Record<string, End>;

/** Bluestein's convolution pads a line of `pass.chirped` points, and multiplies it by a chirp before and after. */
export const chirpedSource = (inner: string): string => `(j < pass.chirped ? times(${inner}, chirp[j]) : pair(0, 0))`;
export const chirpedSink = (inner: string): string =>
  `if (k < pass.chirped) { z = times(conjugate(z), chirp[k]); ${inner} }`;

export const COMPLEX_FUNCTIONS = `
FUNCTION C pair(R x, R y) { C z; z.x = x; z.y = y; return z; }
FUNCTION C conjugate(C z) { return pair(z.x, -z.y); }
FUNCTION C times(C a, C b) { return pair(fma(a.x, b.x, -a.y * b.y), fma(a.x, b.y, a.y * b.x)); }
FUNCTION C rootAt(GLOBAL const C *table, i64 power, i32 bits) {
  const i64 fine = (i64)1 << bits;
  return times(table[power & (fine - 1)], table[fine + (power >> bits)]);
}
FUNCTION C untangle(C a, C b, C root) {
  const C odd = times(pair(a.x - b.x, a.y + b.y), root);
  return pair((R)0.5 * (a.x + b.x + odd.y), (R)0.5 * (a.y - b.y - odd.x));
}`;
