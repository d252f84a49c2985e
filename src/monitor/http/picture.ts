// A slice of a published array, reduced to the size of a screen.
import { ArgumentError } from '../../support/errors.js';
import { clamp } from '../../support/integers.js';
import { rangesOver } from '../snapshots/blocks.js';
import { type Catalogue, goneError } from '../snapshots/catalogue.js';
import { CELL } from '../snapshots/cells.js';
import { extentsOf } from '../snapshots/parts.js';
import type { HttpAnswer } from './listener.js';

const MAX_CELLS = { picture: 1024, curve: 4096 };

/**
 * `slice` has an index for each axis, or a colon for the one or two that are shown, and `most` the cells that the screen has room for
 * along those. The answer is doubles: the version, the cells along two axes, and then each cell's mean. A curve has its least and its
 * greatest value instead.
 */
export async function pictureAnswer(catalogue: Catalogue, parameters: URLSearchParams): Promise<HttpAnswer> {
  const snapshot = catalogue.newestOf(parameters.get('name') ?? '');
  if (!snapshot) throw goneError();
  const [slice, most] = ['slice', 'most'].map((name) => (parameters.get(name) ?? '').split(','));
  const shown = [...extentsOf(snapshot).keys()].filter((axis) => slice[axis] === ':');
  if (shown.length < 1 || shown.length > 2) throw new ArgumentError('A picture shows one axis or two.');
  const isCurve = shown.length === 1;
  const ranges = rangesOver(snapshot).map((whole, axis) =>
    shown.includes(axis) ? whole : { start: Number(slice[axis]), step: 1, count: 1 },
  );
  const room = (axis: number): number =>
    clamp(Math.floor(Number(most[shown.indexOf(axis)])) || 1, 1, MAX_CELLS[isCurve ? 'curve' : 'picture']);
  const counts = ranges.map(({ count }, axis) => Math.min(count, room(axis)));
  const cells = await catalogue.reduce(snapshot.id, ranges, counts);
  const head = [snapshot.version, counts[shown[0]], isCurve ? 2 : counts[shown[1]]];
  const numbers = new Float64Array(head.length + head[1] * head[2]);
  numbers.set(head);
  for (let from = 0, to = head.length; from < cells.length; from += CELL.length) {
    numbers[to++] = isCurve ? cells[from + CELL.least] : cells[from + CELL.sum] / cells[from + CELL.count];
    if (isCurve) numbers[to++] = cells[from + CELL.greatest];
  }
  return { type: 'application/octet-stream', body: new Uint8Array(numbers.buffer) };
}
