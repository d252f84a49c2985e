// Nelder and Mead's simplex search over a grid of settings, as Song and Hollingsworth tune with: points are rounded to
// the grid, one outside it gets an infinite cost without a run, and one that was already run keeps its cost.
import { sum, times } from '../../src/support/lists.js';

export interface Search {
  /** How many values each parameter has. */
  sizes: readonly number[];
  start: readonly number[];
  /** Infinity for a point that cannot run. */
  cost: (point: number[]) => Promise<number>;
  /** Asked before each run. */
  mayRun: (runs: number) => boolean;
}

export interface Trial {
  point: number[];
  cost: number;
}

/** A collapsed simplex only revisits known points; after this many in a row, the space is taken as searched. */
const MAX_REPEATS = 200;

/** Every point that was run, cheapest first. */
export async function nelderMead({ sizes, start, cost, mayRun }: Search): Promise<Trial[]> {
  const known = new Map<string, Trial>();
  let repeats = 0;
  const finished = (): boolean => repeats > MAX_REPEATS || (known.size > 0 && !mayRun(known.size));
  const visit = async (exact: readonly number[]): Promise<Trial> => {
    const point = exact.map((x) => Math.round(x) || 0);
    const key = point.join();
    repeats++;
    if (!known.has(key) && !finished() && point.every((x, i) => x >= 0 && x < sizes[i])) {
      known.set(key, { point, cost: await cost(point) });
      repeats = 0;
    }
    return { point: [...exact], cost: known.get(key)?.cost ?? Infinity };
  };
  const ranked = (): Trial[] => [...known.values()].sort((a, b) => a.cost - b.cost);
  const free = times(sizes.length, (i) => i).filter((i) => sizes[i] > 1);

  await visit(start);
  // When the simplex collapses, the search starts again round the best point, in other directions and at other sizes.
  for (let restart = 0; !finished() && free.length > 0; restart++) {
    const [{ point: centre }] = ranked();
    const simplex = [await visit(centre)];
    for (const i of free) {
      const step = Math.max(1, Math.round(sizes[i] / (3 + (restart % 5)))) * (restart % 2 ? -1 : 1);
      simplex.push(
        await visit(
          centre.with(i, centre[i] + step >= 0 && centre[i] + step < sizes[i] ? centre[i] + step : centre[i] - step),
        ),
      );
    }
    const collapsed = (): boolean =>
      simplex.every(({ point }) => point.every((x, i) => Math.abs(x - simplex[0].point[i]) < 0.75));
    while (!finished() && !collapsed()) {
      simplex.sort((a, b) => (a.cost === b.cost ? 0 : a.cost - b.cost));
      const best = simplex[0];
      const worst = simplex[free.length];
      const middle = sizes.map((_, i) => sum(simplex.slice(0, -1).map(({ point }) => point[i])) / free.length);
      const along = (factor: number): Promise<Trial> => visit(middle.map((x, i) => x + factor * (x - worst.point[i])));
      let next = await along(1);
      if (next.cost < best.cost) next = [next, await along(2)].reduce((a, b) => (b.cost < a.cost ? b : a));
      else if (next.cost >= simplex[free.length - 1].cost) next = await along(next.cost < worst.cost ? 0.5 : -0.5);
      if (next.cost < worst.cost) simplex[free.length] = next;
      else
        for (let v = 1; v < simplex.length; v++)
          simplex[v] = await visit(simplex[v].point.map((x, i) => (x + best.point[i]) / 2));
    }
  }
  return ranked();
}
