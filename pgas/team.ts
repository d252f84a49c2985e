import { Communicator } from '../src/comm/communicator.js';
import type { NetworkSpeeds } from '../src/comm/exchange/cost-model.js';
import { networkSpeeds } from '../src/comm/exchange/settings.js';
import { gatherHostMemory, type HostMemory } from '../src/comm/host-memory.js';
import { WORLD } from '../src/comm/runtime.js';
import type { TransportName } from '../src/comm/topology.js';
import { chooseDevice, DEVICES } from '../src/device/devices.js';
import { threadCount } from '../src/device/threads.js';
import type { DeviceName } from '../src/memory/memory.js';
import { FIELD, statusBlock } from '../src/memory/status-block.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError } from '../src/support/errors.js';
import { type Encryption, show } from '../src/support/format.js';
import { drawProgress } from '../src/support/progress.js';
import type { ArrayOptions } from './array-types.js';
import { Coarray } from './coarray.js';
import { GlobalArray } from './global-array.js';
import { evaluate, withArraysFor } from './graph/evaluate.js';
import { arrayNode } from './graph/node.js';
import { rootOf } from './graph/survey.js';
import { Grid } from './grid.js';
import type { Distribution } from './layout/distribution.js';
import { checkDtype, type Dtype } from './layout/dtypes.js';
import type { Layout } from './layout/layout.js';
import { checkShape, MAX_DIMENSIONS } from './layout/shape.js';
import { blockLayout, layoutOf } from './layout/templates.js';
import { Storage } from './moves/storage.js';
import { checkView, isView, type View, viewOf } from './moves/view.js';
import { checkName, namesOf } from './names.js';
import { ARRAY_KEYS } from './option-keys.js';
import type { Section } from './section.js';
import { Template } from './template.js';
import { Tensor } from './tensor.js';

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

  /** The name and version of the MPI library, if that carries data between any of the ranks. */
  get mpiLibrary(): string | undefined {
    return this.transport.endsWith('mpi') ? this.runtime.topology.mpiLibrary : undefined;
  }

  /** What protects the links between the team's hosts. It is `'none'` on one host without certificates, and `'off'` on MPI. */
  get encryption(): Encryption {
    if (this.mpiLibrary) return 'off';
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

  private checkIsWorld(call: string): void {
    if (this.id !== WORLD)
      throw new ArgumentError(`${call}: names belong to the whole job. Call world.${call} on all ranks.`);
  }

  /** Keeps a read-only copy under a name, which applications and the dashboard read while the program goes on. It gives the copy's version. Collective. */
  async publish(name: string, x: Tensor): Promise<number> {
    checkArguments('publish', arguments, 2);
    this.checkIsWorld('publish');
    checkName('publish', name);
    if (!(x instanceof Tensor))
      throw new ArgumentError(
        `publish needs an array or an expression, not ${show(x)}. Wrap plain data in np.asarray.`,
      );
    const publish = (view: View): Promise<number> => {
      if (view.storage.team === this) return namesOf(this.job).publish(this, name, view);
      throw new ArgumentError('publish: the array is on another team. Bring it onto the world with gmove.');
    };
    return isView(x) ? publish(x) : withArraysFor('publish', [x.toNode()], ([storage]) => publish(viewOf(storage)));
  }

  /** Keeps the array itself under a name, in place of any other, and gives it back. Every rank calls it. */
  keep<A extends Section>(name: string, array: A): A {
    checkArguments('keep', arguments, 2);
    this.checkIsWorld('keep');
    checkView('keep', 'array', array);
    namesOf(this.job).keep(checkName('keep', name), array);
    return array;
  }

  /** The array that is kept under this name, or a copy of the newest that was published under it. Every rank calls it. */
  async find<D extends Dtype = Dtype>(name: string): Promise<GlobalArray<D> | undefined> {
    checkArguments('find', arguments, 1);
    this.checkIsWorld('find');
    const names = namesOf(this.job);
    const snapshot = names.publishedUnder(checkName('find', name));
    if (!snapshot) return names.keptUnder(name) as GlobalArray<D> | undefined;
    const [copy] = await evaluate('find', [rootOf(arrayNode(snapshot), undefined, true)]);
    return this.arrayOf(copy as Storage);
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
