import { drawProgress } from '../src/support/progress.js';
import { ArgumentError } from '../src/support/errors.js';
import { statusBlock, FIELD } from '../src/memory/status-block.js';
import { Communicator } from '../src/comm/communicator.js';
import type { NetworkSpeeds } from '../src/comm/exchange/cost-model.js';
import { networkSpeeds } from '../src/comm/exchange/settings.js';
import { gatherHostMemory, type HostMemory } from '../src/comm/host-memory.js';
import type { TransportName } from '../src/comm/topology.js';
import { chooseDevice, DEVICES } from '../src/device/devices.js';
import { threadCount } from '../src/device/threads.js';
import type { DeviceName } from '../src/memory/memory.js';
import { checkArguments } from '../src/support/arguments.js';
import { type Encryption, show } from '../src/support/format.js';
import type { ArrayOptions } from './array-types.js';
import { Coarray } from './coarray.js';
import { GlobalArray } from './global-array.js';
import { Grid } from './grid.js';
import type { Distribution } from './layout/distribution.js';
import { checkDtype, type Dtype } from './layout/dtypes.js';
import type { Layout } from './layout/layout.js';
import { checkShape, MAX_DIMENSIONS } from './layout/shape.js';
import { blockLayout, layoutOf } from './layout/templates.js';
import { Storage } from './moves/storage.js';
import { ARRAY_KEYS } from './option-keys.js';
import { Template } from './template.js';

/** Some of a job's ranks, in an order. Every rank of a team makes its collective calls, in the same order. */
export class Team extends Communicator {
  /** The compute threads of this rank. */
  get threads(): number {
    return threadCount();
  }

  /** The host name of each rank. */
  get hosts(): string[] {
    return this.members.map((member) => this.runtime.topology.hostOf(member));
  }

  /** The name of this rank's GPU. It loads the driver, and throws if there is no GPU to use. */
  get gpu(): string {
    return DEVICES.gpu.title();
  }

  /** What carries data between the ranks. */
  get transport(): TransportName {
    return this.runtime.topology.transportOf(this.members);
  }

  /** What protects the links between the team's hosts. It is `'none'` on one host without certificates. */
  get encryption(): Encryption {
    const tls = this.runtime.endpoint?.config.tls;
    if (typeof tls === 'object') return 'certificates';
    return tls && new Set(this.members.map((member) => this.runtime.topology.directory[member].network)).size > 1
      ? tls
      : 'none';
  }

  /** Whether the ranks are on one host, so that large transfers cross no network. */
  get isLocal(): boolean {
    return this.runtime.topology.areLocal(this.members);
  }

  /** Aborted when an application aborts the call that is running. */
  get signal(): AbortSignal {
    return this.runtime.aborting.signal;
  }

  /** Says how far this rank has come, for `panarray status` and for a bar on rank 0's terminal. */
  progress(done: number, total: number): void {
    checkArguments('progress', arguments, 2);
    if (!(Number.isFinite(done) && Number.isFinite(total) && done >= 0 && total > 0))
      throw new ArgumentError(
        `progress needs the work done and the total, such as 3 and 10, not ${show(done)} and ${show(total)}.`,
      );
    statusBlock.numbers[FIELD.done] = done;
    statusBlock.numbers[FIELD.total] = total;
    if (this.runtime.rank === 0) drawProgress(done / total);
  }

  /** The memory of each of the team's hosts. Collective. */
  async hostMemory(): Promise<HostMemory[]> {
    checkArguments('hostMemory', arguments, 0);
    return this.enter('hostMemory()', gatherHostMemory);
  }

  grid(shape: readonly number[]): Grid {
    checkArguments('grid', arguments, 1);
    return new Grid(this, shape);
  }

  /** @internal */
  arrayOf<D extends Dtype>(storage: Storage): GlobalArray<D> {
    return new GlobalArray(storage);
  }

  /** @internal */
  templateOf(owners: Layout, halfAxis?: number, device?: DeviceName): Template {
    return new Template(this, owners, halfAxis, device);
  }

  /** With several distributed axes, the ranks form the most even grid. */
  template(shape: readonly number[], dist: readonly Distribution[]): Template {
    checkArguments('template', arguments, 2);
    return new Template(this, layoutOf(this, 'int32', shape, dist));
  }

  /** A new array of zeros, in blocks along its first axis. */
  array<D extends Dtype>(
    dtype: D,
    shape: readonly number[],
    options: Pick<ArrayOptions, 'shadow' | 'memory' | 'device'> = {},
  ): GlobalArray<D> {
    checkArguments('array', arguments, 2, ARRAY_KEYS);
    return this.template(
      shape,
      checkShape('array', shape, 0, MAX_DIMENSIONS).map((_, axis) => (axis ? '*' : 'block')),
    ).array(dtype, options);
  }

  /** A new array of zeros on each rank. */
  coarray<D extends Dtype>(dtype: D, shape: readonly number[], options: Pick<ArrayOptions, 'device'> = {}): Coarray<D> {
    checkArguments('coarray', arguments, 2, { known: ['device'] });
    const extents = checkShape('coarray', shape, 0, MAX_DIMENSIONS);
    checkDtype('array', dtype);
    const layout = blockLayout(this, dtype, [this.size, ...extents]);
    this.noteCreator(layout.key);
    return new Coarray(new GlobalArray(Storage.create(this, layout, chooseDevice('coarray', options.device))));
  }

  /** The speeds of the team's network, for `predictExchange`. Collective; measured once. */
  async networkSpeeds(): Promise<Required<NetworkSpeeds>> {
    checkArguments('networkSpeeds', arguments, 0);
    return this.enter('networkSpeeds()', (call) => call.combine().then(() => networkSpeeds(this)));
  }

  override toString(): string {
    return `Team of ${this.size}, rank ${this.rank}`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}
