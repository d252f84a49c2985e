// Shadows are more holdings of the same index space, so filling them is a move like any other.
import { Cache, memoize } from '../../src/support/cache.js';
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { modulo } from '../../src/support/integers.js';
import { combinations } from '../../src/support/lists.js';
import type { Span } from '../layout/index-sets.js';
import { formatSides, type Layout, type Sides } from '../layout/layout.js';
import { deriveSource, type Holding, type Place, wholeOf } from '../layout/place.js';
import { checkSides, type ShadowWidth } from '../layout/templates.js';
import { move, moveAll, postEagerMessages } from './move.js';
import { afterAgreeing, onArrays } from './queue.js';
import { operandOf, type View } from './view.js';

export interface ShadowOptions {
  /** Whether an axis wraps round: for all axes, or one an axis. If not, shadows beyond the array are left alone. */
  periodic?: boolean | readonly boolean[];
  /** Whether to include the parts that lie outside the block along two or more axes. By default they are included. */
  corners?: boolean;
  /** How much of the shadow to use: for all axes that have one, or one width an axis. By default all of it. */
  width?: number | readonly ShadowWidth[];
}

interface Piece {
  span: Span;
  offset: number;
  outside: boolean;
}

/** A span and what lies within these widths of it, cut wherever the axis wraps. */
function piecesAround(own: Span, [below, above]: Sides, extent: number, periodic: boolean): Piece[] {
  const pieces = [{ span: own, offset: 0, outside: false }];
  for (const [start, stop] of [
    [own.low - below, own.low],
    [own.high, own.high + above],
  ]) {
    for (let at = start; at < stop;) {
      const low = modulo(at, extent);
      const length = Math.min(stop - at, extent - low);
      if (periodic || low === at)
        pieces.push({
          span: { low, high: low + length, stride: own.stride },
          offset: (at - own.low) * own.stride,
          outside: true,
        });
      at += length;
    }
  }
  return pieces;
}

function shadowPlace(
  call: string,
  layout: Layout,
  { periodic = false, corners = true, width }: ShadowOptions,
): { place: Place; text: string } {
  const { axes } = layout;
  if (!layout.hasShadows)
    throw new ShapeError(`${call}: ${layout.text} has no shadow. Create it with { shadow: 1 } or wider.`);
  const wraps = typeof periodic === 'boolean' ? axes.map(() => periodic) : periodic;
  const asked =
    typeof width === 'object' ? width : axes.map(({ shadow }) => shadow.map((side) => side && (width ?? side)));
  if (wraps?.length !== axes.length || asked?.length !== axes.length) {
    throw new ArgumentError(
      `${call}: periodic and width must each be one value, or a list of ${axes.length}, not ${show(periodic)} and ${show(width)}.`,
    );
  }
  const widths = axes.map(({ shadow }, axis) =>
    checkSides(`${call}: the width on axis ${axis}, whose shadow is ${formatSides(shadow)},`, asked[axis], shadow),
  );
  const holdings = (member: number): Holding[] =>
    layout.holdings(member).flatMap(({ offset, spans }) =>
      combinations(spans.map((span, axis) => piecesAround(span, widths[axis], axes[axis].extent, wraps[axis]))).flatMap(
        (pieces) => {
          const outside = pieces.filter((piece) => piece.outside).length;
          return outside === 1 || (corners && outside > 1)
            ? [
                {
                  offset: pieces.reduce((total, piece) => total + piece.offset, offset),
                  spans: pieces.map(({ span }) => span),
                },
              ]
            : [];
        },
      ),
    );
  const text = `width ${widths.map(formatSides).join('×')}, periodic ${wraps.map(Boolean).join('×')}, ${corners ? 'with' : 'no'} corners`;
  return { place: wholeOf(deriveSource(layout, text, holdings)), text: `${call}(${layout.text}, ${text})` };
}

const placesOf = memoize((_: Layout) => new Cache<ReturnType<typeof shadowPlace>>(16));
const isPlain = (option: unknown): boolean =>
  option === undefined || typeof option === 'boolean' || typeof option === 'number';

function knownShadowPlace(call: string, layout: Layout, options: ShadowOptions): ReturnType<typeof shadowPlace> {
  const { periodic, corners, width } = options;
  const key =
    isPlain(periodic) && isPlain(corners) && isPlain(width)
      ? `${String(periodic)} ${corners} ${String(width)}`
      : JSON.stringify([periodic, corners, width]);
  return placesOf(layout).get(`${call} ${key}`, () => shadowPlace(call, layout, options));
}

export function reflect(array: View, options: ShadowOptions = {}): Promise<unknown> {
  const { storage, dtype } = array;
  const { place, text } = knownShadowPlace('reflect', storage.layout, options);
  // Only shadows change, so the data need not wait for the ranks to agree. It goes again if a put may have overtaken it.
  return onArrays(storage.team, text, [array], async (call, wrote) => {
    const moves = { dtype, dst: storage.memory, src: storage.memory, assignments: [{ dst: place, src: array.place }] };
    postEagerMessages(call, moves);
    const agreed = call.combine({ flag: wrote });
    agreed.catch(() => {});
    await moveAll(call, moves, { disjoint: true, agreed, posted: true });
    if (call.flagged) await moveAll(call, moves, { disjoint: true, schedule: 'direct' });
  });
}

export function reduceShadow(array: View, options: ShadowOptions = {}): Promise<unknown> {
  const { team, layout } = array.storage;
  const { place, text } = knownShadowPlace('reduceShadow', layout, options);
  return afterAgreeing(team, text, [array], (call) => {
    const own = operandOf(array);
    return move(call, own, { ...own, place }, { disjoint: true, update: 'sum' });
  });
}
