// G-FFT's input and its two checks. A round trip cannot see a wrong permutation, so a few bins are also summed directly.
import type { Complex, GlobalArray } from '../index.js';
import { randomAt } from './random.js';

type Vector = GlobalArray<'complex128'>;
type Bin = [k: number, value: Complex];

const firstIndex = (x: Vector): number => (x.local.shape[0] ? x.globalIndex(0)[0] : 0);

export function fillInput(x: Vector): void {
  const { data } = x.local;
  const first = 2 * firstIndex(x);
  for (let i = 0; i < data.length; i++) data[i] = randomAt(first + i);
}

export function roundTripError(x: Vector): Promise<number> {
  const { data } = x.local;
  const first = 2 * firstIndex(x);
  let worst = 0;
  for (let i = 0; i < data.length; i += 2) {
    worst = Math.max(worst, (data[i] - randomAt(first + i)) ** 2 + (data[i + 1] - randomAt(first + i + 1)) ** 2);
  }
  return x.team.allreduce(Math.sqrt(worst), 'max');
}

/** Bins that no transposition or reversal of the output leaves in place. Low ones would hold the input's mean. */
export async function sampleBins(y: Vector): Promise<Bin[]> {
  const indices = [0.1373, 0.382, 0.8541].map((fraction) => Math.floor(fraction * y.size));
  await y.team.barrier();
  const values = await y.gather(indices);
  return indices.map((k, i) => [k, [values[2 * i], values[2 * i + 1]]]);
}

const BLOCK = 256;

/** This rank's share of Σ x[j]·ω^(jk). The mean is left out, since it adds nothing to bins but 0 and would add rounding. */
function directSum(data: Float64Array, first: number, k: number, n: number): Complex {
  const angle = (turn: number): number => (-2 * Math.PI * (2 * turn > n ? turn - n : turn)) / n;
  const turnOf = (j: number): number => Number((BigInt(j) * BigInt(k)) % BigInt(n));
  const [cos, sin] = [Math.cos, Math.sin].map((f) => new Float64Array(BLOCK).map((_, j) => f(angle(turnOf(j)))));
  const total = [0, 0];
  const lost = [0, 0];
  const stride = turnOf(BLOCK);
  for (let start = 0, turn = turnOf(first); start < data.length; start += 2 * BLOCK, turn = (turn + stride) % n) {
    let re = 0;
    let im = 0;
    for (let i = start, j = 0; j < BLOCK && i < data.length; i += 2, j++) {
      re += (data[i] - 0.5) * cos[j] - (data[i + 1] - 0.5) * sin[j];
      im += (data[i] - 0.5) * sin[j] + (data[i + 1] - 0.5) * cos[j];
    }
    const c = Math.cos(angle(turn));
    const s = Math.sin(angle(turn));
    [re * c - im * s, re * s + im * c].forEach((term, part) => {
      const next = total[part] + (term - lost[part]);
      lost[part] = next - total[part] - (term - lost[part]);
      total[part] = next;
    });
  }
  const mean = k === 0 ? data.length / 4 : 0;
  return [total[0] + mean, total[1] + mean];
}

/** Overwrites `x` with the input. */
export async function binError(x: Vector, bins: Bin[]): Promise<number> {
  fillInput(x);
  const sums = await x.team.allreduce(
    bins.flatMap(([k]) => directSum(x.local.data, firstIndex(x), k, x.size)),
    'sum',
  );
  return (
    Math.max(...bins.map(([, [re, im]], i) => Math.hypot(re - sums[2 * i], im - sums[2 * i + 1]))) / (await x.norm())
  );
}
