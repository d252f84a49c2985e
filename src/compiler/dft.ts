// Butterflies: small forward DFTs as algebra on the IR.
import { times } from '../support/lists.js';
import { butterfly, cadd, cfma, cmul, type Complex, complex, cscale, quarterButterfly, turn } from './complex.js';
import { add, constant, sub, type Vec } from './ir.js';

/** An odd length, by pairing inputs j and n − j, which halves the multiplications. */
function oddDft(x: Complex[]): Complex[] {
  const n = x.length;
  const pairs = times(n >> 1, (j) => butterfly(x[j + 1], x[n - 1 - j]));
  const y = [pairs.reduce((total, [even]) => cadd(total, even), x[0])];
  for (let k = 1; 2 * k < n; k++) {
    const factor = (f: (angle: number) => number, j: number): Vec =>
      constant(f((2 * Math.PI * (((j + 1) * k) % n)) / n));
    const cosines = pairs.reduce((total, [even], j) => cfma(factor(Math.cos, j), even, total), x[0]);
    const sines = pairs
      .slice(1)
      .reduce(
        (total, [, odd], j) => cfma(factor(Math.sin, j + 1), odd, total),
        cscale(factor(Math.sin, 0), pairs[0][1]),
      );
    [y[k], y[n - k]] = quarterButterfly(cosines, sines);
  }
  return y;
}

/** a ± ω·b with ω = exp(−2πi·k/n) and k < n/2, at the least cost that the angle allows. */
function constantButterfly(a: Complex, b: Complex, k: number, n: number): Complex[] {
  const join = 4 * k >= n ? quarterButterfly : butterfly;
  const rest = k % (n / 4);
  if (rest === 0) return join(a, b);
  const angle = (-2 * Math.PI * rest) / n;
  if (8 * rest === n) return join(a, complex(add(b.re, b.im), sub(b.im, b.re)), constant(Math.SQRT1_2));
  return join(a, turn(b, constant(Math.tan(angle))), constant(Math.cos(angle)));
}

/** The DFT of `n` inputs. `input` is called when a value is first needed, which keeps few of them alive at once. */
export function dft(n: number, input: (j: number) => Complex): Complex[] {
  if (n === 1) return [input(0)];
  if (n % 2 === 1) return oddDft(times(n, input));
  const [even, odd] = times(2, (parity) => dft(n / 2, (j) => input(2 * j + parity)));
  const pairs = even.map((a, k) => constantButterfly(a, odd[k], k, n));
  return times(2, (half) => pairs.map((pair) => pair[half])).flat();
}

/** The DFT of x[j]·ω^j. `factor(i)` gives the real and imaginary parts of ω, ω², … in turn. */
export function twiddledDft(n: number, input: (j: number) => Complex, factor: (i: number) => Vec): Complex[] {
  return dft(n, (j) => (j === 0 ? input(0) : cmul(input(j), complex(factor(2 * j - 2), factor(2 * j - 1)))));
}

/**
 * The radix-8 kernel of Nukada, Nishida and Oyanagi: 66 fused multiply-adds and 14 factors. It is a radix-4 butterfly
 * on the even inputs, two radix-2 ones on the odd inputs, and two split-radix ones that join them. With θ the angle of
 * ω, the factors are tan 4θ, cos 4θ, tan 2θ, tan 6θ, cos 6θ / cos 2θ, cos 2θ, and then tan φ, tan 3φ, cos 3φ / cos φ,
 * cos φ for φ = θ and for φ = θ − π/4.
 */
export function fmaRadix8(
  x: (j: number) => Complex,
  factor: (i: number) => Vec,
  output: (k: number, y: Complex) => void,
): void {
  const tan4 = factor(0);
  const cos4 = factor(1);
  const radix2 = (j: number): Complex[] => butterfly(x(j), turn(x(j + 4), tan4), cos4);
  const a = radix2(0);
  const b = butterfly(turn(x(2), factor(2)), turn(x(6), factor(3)), factor(4));
  const cos2 = factor(5);
  const even = [butterfly(a[0], b[0], cos2), quarterButterfly(a[1], b[1], cos2)];
  const c = radix2(1);
  const d = radix2(3);
  for (const k of [0, 1]) {
    const f = 6 + 4 * k;
    const [total, difference] = butterfly(turn(c[k], factor(f)), turn(d[k], factor(f + 1)), factor(f + 2));
    const cos = factor(f + 3);
    butterfly(even[k][0], total, cos).forEach((y, i) => output(k + 4 * i, y));
    quarterButterfly(even[k][1], difference, cos).forEach((y, i) => output(k + 2 + 4 * i, y));
  }
}
