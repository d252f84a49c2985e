// Between the rows of a real six-step and the half spectrum in natural order. The rows hold the bins k1 + k2·n1 for
// k1 up to n1/2; each other bin is the conjugate of bin n − k, which they do hold.
import type { Layout } from '../../pgas/layout/layout.js';
import { wholeOf, type Place } from '../../pgas/layout/place.js';
import { reshapePlace } from '../../pgas/layout/reshaping.js';
import { flipPlace, permutePlace, slicePlace, type SliceEntry } from '../../pgas/layout/slicing.js';
import { operand, type Operand } from '../../pgas/moves/view.js';
import { copyBytes } from '../../src/device/access.js';
import type { SixStep } from './six-step.js';
import type { Step } from '../steps/step.js';
import { conjugatePart, exchangeText } from '../steps/steps.js';

/** The half spectrum as [k1][k2]. Bins past its end do not exist, and moves skip them. */
const asMatrix = ({ n1, n2 }: SixStep, vector: Layout): Place => permutePlace(reshapePlace(vector, [n2, n1], true));

export function orderHalf(six: SixStep, vector: Layout): Step {
  const { n1, rows } = six;
  const [height] = rows.shape;
  return {
    from: rows,
    to: vector,
    inPlace: 'never',
    consumesTiles: true,
    async run(context, output, input, neighbours) {
      const bins = (...entries: SliceEntry[]): Operand =>
        operand(vector, output, slicePlace(asMatrix(six, vector), entries));
      const mirrored = flipPlace(slicePlace(wholeOf(rows), [[1, n1 - height + 1]]), [0, 1]);
      await context.move(bins([0, height]), operand(rows, input), neighbours);
      conjugatePart(rows, input);
      await context.move(bins([height, n1]), operand(rows, input, mirrored));
    },
    describe: () => exchangeText(rows, vector),
  };
}

export function unorderHalf(six: SixStep, vector: Layout): Step {
  const { n1, n2, rows } = six;
  const [height] = rows.shape;
  return {
    from: vector,
    to: rows,
    inPlace: 'never',
    async run(context, output, input) {
      const bins = (...entries: SliceEntry[]): Operand =>
        operand(vector, input, slicePlace(asMatrix(six, vector), entries));
      const mirrored = (entries: SliceEntry[], axes: number[]): Operand =>
        operand(rows, output, flipPlace(slicePlace(wholeOf(rows), entries), axes));
      await context.move(mirrored([[1, height]], [0, 1]), bins([n1 - height + 1, n1]));
      await context.move(mirrored([0, [1, n2]], [0]), bins(0, [1, n2]));
      conjugatePart(rows, output);
      await context.move(operand(rows, output), bins([0, height]));
      // The imaginary parts of bins 0 and n/2 are ignored, as NumPy does.
      for (const k of (n1 * n2) % 2 ? [0] : [0, (n1 * n2) / 2]) {
        const index = [k % n1, Math.floor(k / n1)];
        const owner = rows.owner(index);
        const half = rows.itemBytes / 2;
        if (owner === rows.ranks.rank)
          copyBytes(output, rows.offsetOf(owner, index) + half, new Float64Array(1), 0, half);
      }
    },
    describe: () => exchangeText(vector, rows, height * n2),
  };
}
