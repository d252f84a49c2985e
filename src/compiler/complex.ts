// Complex algebra on the IR. A value is one vector of real parts and one of imaginary parts.
import { add, fma, fnma, type Int, load, loadSplat, mul, neg, store, sub, type Target, type Vec } from './ir.js';

export interface Complex {
  re: Vec;
  im: Vec;
}
export type Pair = [Complex, Complex];

export const complex = (re: Vec, im: Vec): Complex => ({ re, im });
export const swapParts = (z: Complex): Complex => complex(z.im, z.re);
export const conjugate = (z: Complex): Complex => complex(z.re, neg(z.im));
export const cadd = (a: Complex, b: Complex): Complex => complex(add(a.re, b.re), add(a.im, b.im));
export const csub = (a: Complex, b: Complex): Complex => complex(sub(a.re, b.re), sub(a.im, b.im));
export const cscale = (s: Vec, z: Complex): Complex => complex(mul(s, z.re), mul(s, z.im));
/** a + s·b for a real s */
export const cfma = (s: Vec, b: Complex, a: Complex): Complex => complex(fma(s, b.re, a.re), fma(s, b.im, a.im));
export const cmul = (a: Complex, b: Complex): Complex =>
  complex(fnma(a.im, b.im, mul(a.re, b.re)), fma(a.im, b.re, mul(a.re, b.im)));

/** z·(1 + i·tan): a twiddle without its cosine, which the next butterfly supplies. */
export const turn = (z: Complex, tan: Vec): Complex => complex(fnma(tan, z.im, z.re), fma(tan, z.re, z.im));

/** a ± b, or a ± s·b */
export function butterfly(a: Complex, b: Complex, s?: Vec): Pair {
  return s ? [cfma(s, b, a), complex(fnma(s, b.re, a.re), fnma(s, b.im, a.im))] : [cadd(a, b), csub(a, b)];
}

/** a ∓ i·b, or a ∓ i·s·b */
export function quarterButterfly(a: Complex, b: Complex, s?: Vec): Pair {
  const [plus, minus] = butterfly(a, swapParts(b), s);
  return [complex(plus.re, minus.im), complex(minus.re, plus.im)];
}

/** A slot of a SIMD batch holds a vector of real parts, then a vector of imaginary parts. */
export const loadSlot = (t: Target, address: Int, offset = 0): Complex =>
  complex(load(address, offset), load(address, offset + t.vectorBytes));

export function storeSlot(t: Target, address: Int, z: Complex, offset = 0): void {
  store(address, z.re, offset);
  store(address, z.im, offset + t.vectorBytes);
}

/** One interleaved complex number, in every lane. */
export const loadComplexSplat = (t: Target, address: Int, offset = 0): Complex =>
  complex(loadSplat(address, offset), loadSplat(address, offset + t.elementBytes));
