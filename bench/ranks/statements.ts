// Single statements. peers/programs.py has the same.
import type { Team } from 'panarray';
import * as np from 'panarray/numpy';
import type { Workload } from './workload.js';

export async function statement(_: Team, kind: 'fixed' | 'moving' | 'growing' | 'formula'): Promise<Workload> {
  const [a, y] = await np.evaluate(np.ones([4001, 64]), np.ones([64]));
  const moving = (i: number) => a.slice(i + 1).assign(a.slice(i).times(0.5).plus(y));
  const statements = {
    fixed: () => moving(4),
    moving,
    growing: (i: number) => np.sum(a.slice([0, 1 + (i >> 4)], i % 64)).then(),
    formula: (i: number) => np.exec`${a}[${i + 1}] = ${a}[${i}] * 0.5 + ${y}`,
  };
  let count = 0;
  return { run: () => statements[kind](count++ % 4000) };
}

export async function doubling(_: Team, frees: boolean): Promise<Workload> {
  let x = await np.zeros([50e6 / 8]);
  return {
    async run() {
      const old = x;
      x = await x.times(2);
      if (frees) old.free();
    },
  };
}
