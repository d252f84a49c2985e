// The distributed product, by van de Geijn and Watts's SUMMA. The result stays where it is. The inner index is taken a
// panel at a time: each rank gets the panel of a beside its rows and that of b above its columns, and multiplies them
// while the next two travel.
import type { Call } from '../src/comm/call.js';
import { multiplyAdd } from '../src/device/access.js';
import { deviceOf } from '../src/device/devices.js';
import type { Matrix } from '../src/device/matrix.js';
import { expectUse } from '../src/memory/arena.js';
import type { Segment } from '../src/memory/segment.js';
import { clamp } from '../src/support/integers.js';
import { Layout, NO_SHADOW, type AxisMap } from '../pgas/layout/layout.js';
import type { Place } from '../pgas/layout/place.js';
import { distributionAlong, geometryOf, ownersOf } from '../pgas/layout/sections.js';
import { slicePlace } from '../pgas/layout/slicing.js';
import { move } from '../pgas/moves/move.js';
import { allocateAmong } from '../pgas/moves/storage.js';
import { operand, type Operand } from '../pgas/moves/view.js';
import { matrixIn, type Orientation } from './operands.js';

/** What the panels of one factor may take on a rank, twice over. */
const PANEL_BYTES = 2 ** 24;
/** Deeper panels gain nothing, since the local product cuts them up again. */
const MAX_DEPTH = 512;

/** One factor of a product, as this rank gets it panel by panel. */
class Panels {
  /** Whether each rank already holds all that it needs. */
  readonly inPlace: boolean;
  private readonly buffers: Segment[] = [];

  /** `inner` is the factor's axis that is summed over, and `outer` the result's axis that its other one goes with. */
  constructor(
    private readonly call: Call,
    private readonly factor: Operand,
    private readonly axes: Orientation,
    private readonly inner: number,
    private readonly result: Layout,
    private readonly outer?: number,
  ) {
    const owners = ownersOf(factor.layout, factor.place);
    const isWhole = (axis: number): boolean => owners?.ranksAlong(axis) === 1;
    const isBeside = (axis: number): boolean =>
      result.ranksAlong(axis) === 1
        ? isWhole(1 - inner)
        : !!owners && distributionAlong(owners, 1 - inner) === distributionAlong(result, axis);
    this.inPlace = isWhole(inner) && (outer === undefined || isBeside(outer));
  }

  private layoutOf(depth: number): Layout {
    const { result, outer, inner } = this;
    const axes: AxisMap[] = outer === undefined ? [] : [result.axes[outer]];
    return new Layout(
      result.dtype,
      result.ranks,
      result.grid,
      axes.toSpliced(inner, 0, { extent: depth, shadow: NO_SHADOW }),
    );
  }

  /** The deepest panel that fits on every rank. */
  get deepest(): number {
    return this.inPlace
      ? Infinity
      : Math.floor(PANEL_BYTES / (this.layoutOf(1).largestPart * this.result.itemBytes || 1));
  }

  /** Two turns in a row use different memory. */
  async bring(first: number, depth: number, turn: number): Promise<Matrix> {
    const { call, factor, axes, inner } = this;
    const place: Place = slicePlace(factor.place, inner ? [null, [first, first + depth]] : [[first, first + depth]]);
    if (this.inPlace)
      return matrixIn(
        ownersOf(factor.layout, place) as Layout,
        factor.memory,
        axes,
        geometryOf(factor.layout, place, call.team.rank),
      );
    const layout = this.layoutOf(depth);
    const buffer = (this.buffers[turn % 2] ??= allocateAmong(call.team, layout.ownBytes, deviceOf(factor.memory)));
    expectUse(buffer, layout.ownBytes);
    await move(call, operand(layout, buffer), { ...factor, place }, { schedule: 'direct' });
    return matrixIn(layout, buffer, axes);
  }

  release(): void {
    for (const buffer of this.buffers) buffer.release();
  }
}

/** c += alpha·a·b, as a step of a collective. c has `ownersOf`, and shares no memory with the factors. */
export async function addProduct(
  call: Call,
  c: Operand,
  a: Operand,
  b: Operand,
  alpha: readonly number[],
): Promise<void> {
  const [aRank, bRank] = [a, b].map(({ place }) => place.picks.length);
  const axes = { rows: aRank === 2 ? 0 : undefined, columns: bRank === 2 ? aRank - 1 : undefined };
  const result = ownersOf(c.layout, c.place) as Layout;
  const own = matrixIn(result, c.memory, axes, geometryOf(c.layout, c.place, call.team.rank));
  const left = new Panels(call, a, { rows: axes.rows, columns: aRank - 1 }, aRank - 1, result, axes.rows);
  const right = new Panels(call, b, { rows: 0, columns: bRank === 2 ? 1 : undefined }, 0, result, axes.columns);
  const length = b.place.picks[0].count;
  const isThin = Math.min(...result.shape, aRank + bRank < 4 ? 1 : Infinity) < 16;
  const depth =
    left.inPlace && right.inPlace
      ? length
      : clamp(Math.min(left.deepest, right.deepest), 1, isThin ? length : MAX_DEPTH);
  const bring = (first: number): Promise<Matrix[]> =>
    Promise.all([left, right].map((panels) => panels.bring(first, Math.min(depth, length - first), first / depth)));

  let coming = length ? bring(0) : undefined;
  for (let first = 0; coming; first += depth) {
    const [aPanel, bPanel] = await coming;
    coming = first + depth < length ? bring(first + depth) : undefined;
    multiplyAdd(own, aPanel, bPanel, alpha);
  }
  left.release();
  right.release();
}
