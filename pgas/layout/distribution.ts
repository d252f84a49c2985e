// How one axis is dealt to ranks. A distribution in several dimensions is the product of these.
import { checkArguments } from '../../src/support/arguments.js';
import { checkInteger } from '../../src/support/checks.js';
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { show } from '../../src/support/format.js';
import { sum } from '../../src/support/lists.js';

export type Distribution =
  | 'block'
  | 'cyclic'
  | '*'
  | { readonly kind: 'block'; readonly size: number }
  | { readonly kind: 'cyclic'; readonly width: number }
  | { readonly kind: 'gblock'; readonly sizes: readonly number[] };

/** Blocks of `size`, one a rank. The last ranks get what is left. */
export function block(size: number): Distribution {
  checkArguments('block', arguments, 1);
  return { kind: 'block', size: checkInteger('block: the size', size, 1) };
}

/** Blocks of `width`, dealt round the ranks. */
export function cyclic(width = 1): Distribution {
  checkArguments('cyclic', arguments, 1);
  return { kind: 'cyclic', width: checkInteger('cyclic: the width', width, 1) };
}

/** One block a rank, of the sizes given. */
export function gblock(sizes: readonly number[]): Distribution {
  checkArguments('gblock', arguments, 1);
  return { kind: 'gblock', sizes: checkSizes(sizes) };
}

function checkSizes(sizes: readonly number[]): number[] {
  if (!Array.isArray(sizes)) throw new ArgumentError(`gblock needs an array with one size a rank, not ${show(sizes)}.`);
  return Array.from(sizes, (size) => checkInteger('gblock: each size', size, 0));
}

/** A distribution of `extent` indices over `ranks`. */
export interface AxisDistribution extends Rule {
  /** What `deal` was given, from which another rank can make the same. */
  readonly recipe: [Distribution, number];
  /** Whether it was asked for as cyclic, even if its blocks go round only once. */
  readonly isCyclic: boolean;
}

interface Rule {
  readonly ranks: number;
  readonly text: string;
  /** Set if blocks of this width go round the ranks more than once. Otherwise each rank has one interval. */
  readonly width?: number;
  /** Set if all blocks but the last have this width. */
  readonly blockWidth?: number;
  /** Equal for distributions that give the same owners. */
  readonly key: string;
  owner: (index: number) => number;
  /** How many of the rank's indices lie below `index`. */
  below: (rank: number, index: number) => number;
  /** The rank's `position`-th index. */
  index: (rank: number, position: number) => number;
}

function blocks(ranks: number, extent: number, width: number, text: string): Rule {
  const round = width * ranks;
  return {
    ranks,
    text,
    width: ranks > 1 && round < extent ? width : undefined,
    blockWidth: width,
    key: ranks > 1 ? `${width}` : '',
    owner: (index) => Math.floor(index / width) % ranks,
    below: (rank, index) =>
      Math.floor(index / round) * width + Math.min(width, Math.max(0, (index % round) - rank * width)),
    index: (rank, position) => Math.floor(position / width) * round + rank * width + (position % width),
  };
}

function intervals(sizes: readonly number[]): Rule {
  let end = 0;
  const starts = sizes.map((size) => (end += size) - size);
  const owner = (index: number): number => {
    let low = 0;
    let high = sizes.length - 1;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (starts[middle] + sizes[middle] > index) high = middle;
      else low = middle + 1;
    }
    return low;
  };
  return {
    ranks: sizes.length,
    text: `gblock(${show(sizes)})`,
    key: `[${sizes.join()}]`,
    owner,
    below: (rank, index) => Math.min(sizes[rank], Math.max(0, index - starts[rank])),
    index: (rank, position) => starts[rank] + position,
  };
}

export const deal = (distribution: Distribution, extent: number, ranks: number, axis: number): AxisDistribution =>
  Object.assign(ruleOf(distribution, extent, ranks, axis), {
    recipe: [distribution, extent] as AxisDistribution['recipe'],
    isCyclic: (typeof distribution === 'string' ? distribution : distribution.kind) === 'cyclic',
  });

function ruleOf(distribution: Distribution, extent: number, ranks: number, axis: number): Rule {
  const even = Math.max(1, Math.ceil(extent / ranks));
  if (distribution === 'block') return blocks(ranks, extent, even, 'block');
  if (distribution === 'cyclic') return blocks(ranks, extent, 1, 'cyclic');
  const given = distribution as Exclude<Distribution, string> | undefined;
  switch (given?.kind) {
    case 'cyclic':
      return blocks(ranks, extent, checkInteger('cyclic: the width', given.width, 1), `cyclic(${given.width})`);
    case 'block':
      if (checkInteger('block: the size', given.size, 1) * ranks >= extent)
        return blocks(ranks, extent, given.size, `block(${given.size})`);
      throw new ShapeError(
        `template: block(${given.size}) on ${ranks} ranks covers ${given.size * ranks} indices, but axis ${axis} has ${extent}. Use block(${even}) or more, or cyclic(${given.size}).`,
      );
    case 'gblock':
      if (checkSizes(given.sizes).length === ranks && sum(given.sizes) === extent) return intervals(given.sizes);
      throw new ShapeError(
        `template: gblock has ${given.sizes.length} sizes that add up to ${sum(given.sizes)}, but axis ${axis} needs ${ranks} that add up to ${extent}.`,
      );
    default:
      throw new ArgumentError(
        `template: ${show(distribution)} is not a distribution. Use 'block', block(n), 'cyclic', cyclic(w), gblock(sizes) or '*'.`,
      );
  }
}
