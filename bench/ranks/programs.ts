// NumPy programs in the manner of NPBench, as a user would write them. peers/programs.py has the same.
import type { GlobalArray, Team } from 'panarray';
import * as np from 'panarray/numpy';
import type { Workload } from './workload.js';

interface Program {
  /** Of its inputs, which are uniform from 0 to 1. */
  shapes: number[][];
  /** What is made of each input beforehand. */
  prepare?: (x: np.Tensor) => np.Tensor;
  run: (...inputs: np.Tensor[]) => np.Tensor[];
}

const single = (x: np.Tensor) => np.astype(x, 'float32');
const alongRows = { axis: -1, keepdims: true };
const normalCdf = (x: np.Tensor) => np.erf(x.div(Math.SQRT2)).plus(1).div(2);

export const PROGRAMS = {
  jacobi: {
    shapes: [[2048, 2048]],
    run: (a) => [
      a
        .slice([1, -1], [1, -1])
        .plus(a.slice([1, -1], [0, -2]))
        .plus(a.slice([1, -1], [2, null]))
        .plus(a.slice([0, -2], [1, -1]))
        .plus(a.slice([2, null], [1, -1]))
        .times(0.2),
    ],
  },
  heat: {
    shapes: [[160, 160, 160]],
    run(u) {
      const neighbours = [0, 1, 2].map((axis) => np.roll(u, 1, { axis }).plus(np.roll(u, -1, { axis })));
      return [u.plus(neighbours[0].plus(neighbours[1]).plus(neighbours[2]).minus(u.times(6)).times(0.1))];
    },
  },
  life: {
    shapes: [[4096, 4096]],
    prepare: (x) => np.astype(x.lt(0.3), 'uint8'),
    run(cells) {
      const column = cells.plus(np.roll(cells, 1, { axis: 0 })).plus(np.roll(cells, -1, { axis: 0 }));
      const around = column
        .plus(np.roll(column, 1, { axis: 1 }))
        .plus(np.roll(column, -1, { axis: 1 }))
        .minus(cells);
      return [np.astype(around.eq(3).or(around.eq(2).and(cells.eq(1))), 'uint8')];
    },
  },
  nBody: {
    shapes: [[2000], [2000], [2000], [2000]],
    run(x, y, z, mass) {
      const gaps = [x, y, z].map((c) => np.expandDims(c, 0).minus(np.expandDims(c, 1)));
      const square = gaps[0].pow(2).plus(gaps[1].pow(2)).plus(gaps[2].pow(2)).plus(0.01);
      const pull = mass.div(square.times(np.sqrt(square)));
      return gaps.map((gap) => np.sum(gap.times(pull), { axis: 1 }));
    },
  },
  softmax: {
    shapes: [[8192, 1024]],
    prepare: single,
    run(x) {
      const powers = np.exp(x.minus(np.max(x, alongRows)));
      return [powers.div(np.sum(powers, alongRows))];
    },
  },
  layerNorm: {
    shapes: [[8192, 768], [768], [768]],
    run: (x, gain, bias) => [
      x
        .minus(np.mean(x, alongRows))
        .div(np.sqrt(np.var(x, alongRows).plus(1e-5)))
        .times(gain)
        .plus(bias),
    ],
  },
  correlation: {
    shapes: [[40000, 128]],
    run(x) {
      const scores = x.minus(np.mean(x, { axis: 0 })).div(np.std(x, { axis: 0 }));
      return [np.matmul(scores.permute(), scores).div(x.shape[0])];
    },
  },
  kMeans: {
    shapes: [
      [50000, 8],
      [16, 8],
    ],
    run(points, centres) {
      const labels = np.argmin(np.sum(np.expandDims(points, 1).minus(centres).pow(2), { axis: 2 }), { axis: 1 });
      const members = np.astype(np.expandDims(labels, 1).eq(np.arange(16)), 'float64');
      return [np.matmul(members.permute(), points).div(np.expandDims(np.sum(members, { axis: 0 }), 1))];
    },
  },
  registration: {
    shapes: [
      [1024, 1024],
      [1024, 1024],
    ],
    run(a, b) {
      const cross = np.fft.rfft2(a).times(np.conj(np.fft.rfft2(b)));
      return [np.argmax(np.fft.irfft2(cross.div(np.abs(cross))))];
    },
  },
  blackScholes: {
    shapes: [[2e6], [2e6], [2e6]],
    prepare: (x) => x.plus(0.5),
    run(price, strike, years) {
      const spread = np.sqrt(years).times(0.3);
      const d = np.log(price.div(strike)).plus(years.times(0.065)).div(spread);
      return [
        price.times(normalCdf(d)).minus(strike.times(np.exp(years.times(-0.02))).times(normalCdf(d.minus(spread)))),
      ];
    },
  },
  arcDistance: {
    shapes: [[2e6], [2e6], [2e6], [2e6]],
    run(theta1, phi1, theta2, phi2) {
      const h = np
        .sin(theta2.minus(theta1).div(2))
        .pow(2)
        .plus(
          np
            .cos(theta1)
            .times(np.cos(theta2))
            .times(np.sin(phi2.minus(phi1).div(2)).pow(2)),
        );
      return [np.atan2(np.sqrt(h), np.sqrt(np.subtract(1, h))).times(2)];
    },
  },
  mandelbrot: {
    shapes: [
      [600, 600],
      [600, 600],
    ],
    run(re, im) {
      const c = re
        .times(3)
        .minus(2)
        .plus(im.times(2).minus(1).times(np.complex(0, 1)));
      let [z, turns]: np.Tensor[] = [c, np.zerosLike(re)];
      for (let turn = 0; turn < 20; turn++) {
        const isInside = np.abs(z).lt(2);
        [z, turns] = [np.where(isInside, z.times(z).plus(c), z), turns.plus(isInside)];
      }
      return [turns];
    },
  },
  gemver: {
    shapes: [[2500, 2500], [2500], [2500], [2500]],
    run(a, u, v, y) {
      const updated = a.plus(np.linalg.outer(u, v));
      return [np.matmul(updated, np.matmul(y, updated).times(1.2).plus(v)).times(1.5)];
    },
  },
} satisfies Record<string, Program>;

async function evaluateAndFree(results: np.Tensor[]): Promise<void> {
  for (const result of await np.evaluate(...results)) (result as Partial<GlobalArray>).free?.();
}

export async function program(_: Team, name: keyof typeof PROGRAMS): Promise<Workload> {
  const { shapes, prepare = (x: np.Tensor) => x, run } = PROGRAMS[name] as Program;
  const inputs = (await np.evaluate(
    ...shapes.map((shape, seed) => prepare(np.random.uniform(shape, { seed }))),
  )) as GlobalArray[];
  return { run: () => evaluateAndFree(run(...inputs)) };
}
