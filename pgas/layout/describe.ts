import { times } from '../../src/support/lists.js';
import { formatSides, type Layout } from './layout.js';

const MAX_ROWS = 16;
const MAX_COLUMNS = 32;

/** The owners over two axes, the distributed ones first. Long axes are sampled, and the other axes are at index 0. */
export function ownerMap(layout: Layout): string {
  const { shape, axes, members } = layout;
  if (shape.length === 0 || shape.includes(0)) return shape.length ? '(no elements)' : '(one element, on every rank)';
  const isSpread = (axis: number): number => Number((axes[axis].over?.distribution.ranks ?? 1) > 1);
  const shown = shape
    .map((_, axis) => axis)
    .sort((a, b) => isSpread(b) - isSpread(a))
    .slice(0, 2)
    .sort();
  const [down, across] = shown.length === 2 ? shown : [undefined, shown[0]];
  // Evenly spaced samples of a cyclic axis could all fall on one rank, so its first blocks are shown.
  const samples = (axis: number, most: number): number[] => {
    const width = axes[axis].over?.distribution.width;
    const step = shape[axis] <= most ? 1 : (width ?? shape[axis] / most);
    return times(Math.min(most, Math.ceil(shape[axis] / step)), (i) => Math.floor(i * step));
  };
  const rows = down === undefined ? [0] : samples(down, MAX_ROWS);
  const columns = samples(across, MAX_COLUMNS);
  const cell = String(members.length - 1).length;
  const margin = String(rows.at(-1)).length;
  const lines = rows.map((row) => {
    const owners = columns.map((column) =>
      layout.owner(shape.map((_, axis) => (axis === down ? row : axis === across ? column : 0))),
    );
    return `${down === undefined ? '' : `${String(row).padStart(margin)} | `}${owners.map((owner) => String(owner).padStart(cell)).join(' ')}`;
  });
  const sampled = columns.length < shape[across] ? ` at ${columns.slice(0, 3).join(', ')}, … ${columns.at(-1)}` : '';
  return [`owners, ${down === undefined ? '' : `axis ${down} down, `}axis ${across} across${sampled}:`, ...lines].join(
    '\n',
  );
}

/** An array's type, shape and distribution, in one line. */
export function summaryOf({ text, grid, axes, replicated, members, hasShadows }: Layout): string {
  const shadows = hasShadows ? `, shadow ${axes.map(({ shadow }) => formatSides(shadow)).join('×')}` : '';
  return `${text} on ${grid.join('×')} ${members.length > 1 ? 'ranks' : 'rank'}${replicated.length ? ', replicated' : ''}${shadows}`;
}
