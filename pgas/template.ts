import { chooseDevice } from '../src/device/devices.js';
import type { DeviceName } from '../src/memory/memory.js';
import { checkArguments } from '../src/support/arguments.js';
import { DeviceError } from '../src/support/errors.js';
import type { ArrayOptions } from './array-types.js';
import { GlobalArray } from './global-array.js';
import type { Dtype } from './layout/dtypes.js';
import type { Layout } from './layout/layout.js';
import { MAX_DIMENSIONS, MAX_VIEW_DIMENSIONS } from './layout/shape.js';
import { alignedLayout } from './layout/templates.js';
import { callWithIndex, forEachLocal } from './loops/elements.js';
import { Storage } from './moves/storage.js';
import { placeAmong } from './moves/view.js';
import { ALIGN_KEYS, ARRAY_KEYS } from './option-keys.js';
import type { Team } from './team.js';

/** An index space dealt to the ranks of a grid. Arrays align with it. */
export class Template {
  readonly team: Team;
  readonly shape: readonly number[];

  /** @internal `owners` says who holds each index. Its type means nothing. */
  constructor(
    team: Team,
    private readonly owners: Layout,
    private readonly halfAxis?: number,
    private readonly device?: DeviceName,
  ) {
    this.team = team;
    this.shape = owners.shape;
  }

  /** A text that is equal for two arrays of a job exactly if they have one shape, and the same ranks hold each element. */
  ownership(options: Pick<ArrayOptions, 'shape' | 'align'> = {}): string {
    checkArguments('ownership', arguments, 0, ALIGN_KEYS);
    return alignedLayout(this.owners, 'int32', options, MAX_VIEW_DIMENSIONS).ownership;
  }

  /** A new array of zeros. Every rank of the team creates it; nothing is sent. */
  array<D extends Dtype>(dtype: D, options: ArrayOptions = {}): GlobalArray<D> {
    checkArguments('array', arguments, 1, ARRAY_KEYS);
    const { memory } = options;
    const layout = alignedLayout(this.owners, dtype, options, memory ? MAX_VIEW_DIMENSIONS : MAX_DIMENSIONS);
    const device = chooseDevice('array', options.device ?? (memory ? 'cpu' : this.device));
    if (memory && device.name === 'gpu')
      throw new DeviceError(
        "array: the memory given is the host's, so the array cannot be on a GPU. Leave out one of the two.",
      );
    if (!memory) this.team.noteCreator(layout.key);
    const storage = memory ? Storage.over(this.team, layout, memory) : Storage.create(this.team, layout, device);
    const axes = options.align?.map((entry) => (typeof entry === 'object' && !entry.offset ? entry.axis : entry));
    storage.halfAxis = axes ? placeAmong(axes, this.halfAxis) : this.halfAxis;
    return new GlobalArray(storage);
  }

  /** The shape of this rank's part of such an array, and the global index of its first element. */
  localPart(options: Pick<ArrayOptions, 'shape' | 'align'> = {}): { shape: number[]; start: number[] } {
    checkArguments('localPart', arguments, 0, ALIGN_KEYS);
    const layout = alignedLayout(this.owners, 'int32', options, MAX_VIEW_DIMENSIONS);
    return { shape: layout.own.shape, start: layout.shape.map((_, axis) => layout.ownIndex(axis)) };
  }

  /** Calls `visit` with each index that this rank owns, in row-major order. */
  forEach(visit: (...index: number[]) => unknown): void {
    checkArguments('forEach', arguments, 1);
    forEachLocal(this.owners, (_, index) => void callWithIndex(visit, index));
  }
}
