// Gives the sites of a direct plan their memory for one call.
import type { CommandList } from '../../../src/executor/list.js';
import { expectReuse } from '../../../src/memory/allocator.js';
import { type Element, ELEMENT_BYTES } from '../../../src/memory/items.js';
import { addressOf, bytesOf } from '../../../src/memory/memory.js';
import { packedStrides } from '../../../src/memory/strides.js';
import type { Binder, Bound } from '../../binding/binder.js';
import { dataOf, type Value, valueAt } from '../../layout/dtypes.js';
import type { View } from '../../moves/view.js';
import type { Node } from '../node.js';
import type { Site } from './types.js';

/** A smaller temporary is not worth using again. */
const REUSED_BYTES = 2 ** 16;

interface Buffer {
  bytes: number;
  isShared: boolean;
  enter: (element: Element, length: number) => number;
}

export class Operands {
  private readonly bound: (Bound | undefined)[] = [];
  private buffers: Map<Site, Buffer> | undefined;
  private spare: Buffer[] | undefined;

  constructor(
    private readonly binder: Binder,
    private readonly nodes: readonly Node[],
    private readonly outputs: readonly (View | undefined)[],
  ) {}

  of(site: Site): Bound {
    return (this.bound[site.id] ??= this.bind(site));
  }

  private bind(site: Site): Bound {
    const { item, root } = site;
    const node = this.nodes[site.number];
    if (root !== undefined) {
      const bound = this.binder.bindView(this.outputs[root] as View, item, false);
      return site.isReshaped
        ? { ...bound, here: { ...bound.here, strides: packedStrides(node.shape, item.parts) } }
        : bound;
    }
    if (site.kind === 'given' && node.kind === 'array') return this.binder.bindView(node.view, item, true);
    const memory = this.memoryFor(site, node.size * item.parts, node.shape.length === 0);
    if (site.kind === 'given' && node.kind === 'constant')
      bytesOf(this.binder.list.memoryOf(memory)).set(bytesOf(node.data));
    return {
      item,
      here: { memory, offset: 0, strides: packedStrides(node.shape, item.parts) },
      view: undefined,
      announced: -1,
    };
  }

  private memoryFor(site: Site, length: number, hasNoAxes: boolean): number {
    const { list } = this.binder;
    const { element } = site.item;
    const bytes = length * ELEMENT_BYTES[element];
    if (hasNoAxes) return list.memoryOfDoubles(site.place, length, element);
    // A constant is written now, so no earlier step may use its memory.
    if (site.kind === 'given' || (bytes < REUSED_BYTES && !site.isShared)) return list.addBuffer(element, length);
    const buffer = this.bufferFor(bytes, site.isShared);
    (this.buffers ??= new Map()).set(site, buffer);
    return buffer.enter(element, length);
  }

  private bufferFor(bytes: number, isShared: boolean): Buffer {
    const { binder, spare = [] } = this;
    const found = spare.findIndex((one) => one.isShared === isShared && one.bytes >= bytes);
    if (found >= 0) return spare.splice(found, 1)[0];
    expectReuse((this.temporaryBytes += bytes));
    if (isShared) return { bytes, isShared, enter: binder.addSharedBuffer(bytes) };
    const segment = binder.list.addSegment(bytes);
    return {
      bytes,
      isShared,
      enter: (element, length) => binder.list.addMemory(segment, addressOf(segment), element, length),
    };
  }

  /** Of the large temporaries, and of the new arrays once those are counted in. */
  temporaryBytes = 0;

  /** Lets later steps use the memory of temporaries. */
  release(sites: readonly Site[]): void {
    if (!this.buffers) return;
    for (const site of sites) {
      const buffer = this.buffers.get(site);
      if (buffer) (this.spare ??= []).push(buffer);
    }
  }
}

/** Of a site without axes, once its list has run. */
export function valueIn({ doubles }: CommandList, { dtype, place }: Site): Value {
  return dtype === 'float64' ? doubles[place] : valueAt(dtype, dataOf(dtype, 1, doubles.subarray(place, place + 2)), 0);
}
