// Binds a direct plan to one call, which gives its command list.
import { KIND } from '../../../src/abi/commands.js';
import type { Accumulation } from '../../../src/compiler/loops/loop-ir.js';
import type { CommandList } from '../../../src/executor/list.js';
import { addCopy, type Fragment, ORIGIN, packedLike, type Region, regionOver } from '../../../src/executor/loops.js';
import { ELEMENT_BYTES } from '../../../src/memory/items.js';
import { addressOf } from '../../../src/memory/memory.js';
import { fragmentOf } from '../../binding/access.js';
import type { Binder } from '../../binding/binder.js';
import type { View } from '../../moves/view.js';
import type { Node } from '../node.js';
import { addKernel } from './loops.js';
import { Operands } from './operands.js';
import { addPass, addProduct } from './passes.js';
import { elementsOf, shapeOfStep, shareOf } from './shares.js';
import { mergesOutput } from './steps.js';
import type { DirectPlan, Output, Reach, Step, Wait } from './types.js';

/** What sums, minima and maxima start from: two zeros, and the ends of the doubles and of the 64-bit integers. */
const STARTS = new Float64Array(new SharedArrayBuffer(48));
STARTS.set([0, 0, Infinity, -Infinity]);
new BigInt64Array(STARTS.buffer).set([2n ** 63n - 1n, -(2n ** 63n)], 4);

export class Binding {
  readonly list: CommandList;
  readonly operands: Operands;
  constructor(
    readonly binder: Binder,
    readonly plan: DirectPlan,
    readonly slots: readonly number[],
    readonly nodes: readonly Node[],
    outputs: readonly (View | undefined)[],
  ) {
    this.list = binder.list;
    this.operands = new Operands(binder, nodes, outputs);
  }

  private regionOf(step: Step, shape: readonly number[], rank: number): Region | undefined {
    const view = step.anchor && this.operands.of(step.anchor.site).view;
    return shareOf(step, shape, this.slots, view, this.binder.team, rank);
  }

  private hasWork(rank: number): boolean {
    const { needsAllRanks, steps } = this.plan;
    if (needsAllRanks || (steps.length === 1 && steps[0].runBy === 'owners')) return true;
    return steps.some(
      (step) =>
        step.runBy === 'owners' &&
        this.regionOf(
          step,
          shapeOfStep(step, this.slots).map((extent) => extent || 1),
          rank,
        ),
    );
  }

  read({ site, access, wraps }: Reach, region: Region): Fragment[] {
    return this.binder.fragmentsOf(this.operands.of(site), access, this.slots, region, wraps);
  }

  /** A rank writes only its own piece of an array. */
  private written({ site, access }: Reach, rank: number): Fragment {
    return fragmentOf(this.operands.of(site).here, access, this.slots, rank, ORIGIN);
  }

  private startSum(step: Step, output: Output, shape: readonly number[]): void {
    const { list } = this;
    const { site, operation } = output;
    if (this.nodes[site.number].size === 0) return;
    const extents = shape.includes(0) ? shape.map((extent) => extent || 1) : shape;
    const region = mergesOutput(step, output)
      ? regionOver(extents)
      : this.regionOf(step, extents, this.binder.team.rank);
    const offset = operation === 'sum' ? 0 : (site.item.element === 'i64' ? 4 : 2) + (operation === 'max' ? 1 : 0);
    const memory = list.addMemory(
      STARTS,
      addressOf(STARTS),
      site.item.element,
      STARTS.length * (8 / ELEMENT_BYTES[site.item.element]),
    );
    if (region)
      addCopy(list, site.item, region, this.written(output, shape.length), {
        memory,
        offset,
        strides: ORIGIN,
        region: undefined,
      });
  }

  private buffered(step: Step, output: Reach, region: Region): Fragment {
    const { item } = output.site;
    const { offset, strides, length } = packedLike(region, undefined, item.parts);
    const buffer = { memory: this.list.addBuffer(item.element, length), offset, strides, region: undefined };
    if (step.assignsInPart) addCopy(this.list, item, region, buffer, this.written(output, region.high.length));
    return buffer;
  }

  /** Gives where it has stored each output. */
  private addWork(step: Step, region: Region): Fragment[] {
    const { list } = this;
    const { outputs, reads } = step;
    const stored: Fragment[] = [];
    for (let i = 0; i < outputs.length; i++)
      stored.push(
        step.isRedirected && outputs[i].site.kind === 'target'
          ? this.buffered(step, outputs[i], region)
          : this.written(outputs[i], region.high.length),
      );
    const sources: Fragment[][] = [];
    for (let i = 0; i < reads.length; i++) sources.push(this.read(reads[i], region));
    if (step.kind === 'loop') addKernel(this, step, region, sources, stored);
    else if (step.kind === 'product') addProduct(list, outputs[0].site.item, region, stored[0], sources);
    else
      for (const source of sources[0]) addCopy(list, outputs[0].site.item, source.region ?? region, stored[0], source);
    return stored;
  }

  private serveOthers(step: Step, shape: readonly number[]): void {
    const { binder } = this;
    const { team } = binder;
    if (!step.reads.some(({ site }) => site.isSpread)) return;
    for (let rank = 0; rank < team.size; rank++) {
      const region = rank !== team.rank && this.hasWork(rank) ? this.regionOf(step, shape, rank) : undefined;
      if (region)
        for (const { site, access } of step.reads)
          if (site.isSpread) binder.serve(rank, this.operands.of(site), access, this.slots, region);
    }
  }

  private wait(wait: Wait): void {
    if (wait === 'all') this.binder.meet();
    else if (wait === 'readers') this.binder.awaitReaders();
  }

  private addStep(step: Step, hasWork: boolean): void {
    const { binder, list, operands } = this;
    const { outputs } = step;
    const shape = shapeOfStep(step, this.slots);
    const isEmpty = shape.includes(0);
    const { fault } = step;
    if (fault !== undefined) list.doubles.fill(0, fault, fault + 2);
    this.wait(step.waitsFor);
    for (let i = 0; i < outputs.length; i++) {
      // Every rank must make the memory that they share in the same order, whether or not it uses it.
      if (outputs[i].site.root === undefined) operands.of(outputs[i].site);
      if (outputs[i].operation && hasWork) this.startSum(step, outputs[i], shape);
    }
    if (step.pass) return addPass(this, step);
    if (binder.sendsParcels && !isEmpty) this.serveOthers(step, shape);
    const region = hasWork && !isEmpty ? this.regionOf(step, shape, binder.team.rank) : undefined;
    const stored = region && this.addWork(step, region);
    for (let i = 0; binder.team.size > 1 && i < outputs.length; i++)
      if (mergesOutput(step, outputs[i])) this.mergeSums(outputs[i]);
    if (fault !== undefined) {
      binder.meet({ memory: list.memoryOfDoubles(fault, 2), length: 2, merge: 'firstFault' });
      list.addUnary(KIND.stopIf, list.scratchAddress + 8 * fault);
    }
    if (!step.isRedirected) return;
    if (!step.mayFail) binder.awaitReaders();
    for (const [i, output] of outputs.entries())
      if (region && stored && output.site.kind === 'target')
        addCopy(list, output.site.item, region, this.written(output, shape.length), stored[i]);
  }

  private mergeSums({ site, operation }: Output): void {
    const length = this.nodes[site.number].size * site.item.parts;
    this.binder.meet({ memory: this.operands.of(site).here.memory, length, merge: operation as Accumulation });
  }

  addCommands(): void {
    const { binder, plan, operands } = this;
    const { steps, sites } = plan;
    const isAlone = binder.team.size === 1;
    // Every rank says where its parts lie, whether or not it uses them.
    if (!isAlone)
      for (let i = 0; i < sites.length; i++) if (sites[i].isSpread && sites[i].kind === 'given') operands.of(sites[i]);
    const hasWork = isAlone || this.hasWork(binder.team.rank);
    for (let i = 0; i < steps.length; i++) {
      this.addStep(steps[i], hasWork);
      operands.release(steps[i].spent);
    }
    this.wait(plan.endsAfter);
    binder.finish();
    for (const step of steps) plan.heat[0] += elementsOf(step, this.slots);
  }
}
