// A direct plan as plain data, for the executor to bind. src/abi/plans.ts has the format.
import { MERGE } from '../../../src/abi/commands.js';
import { ELEMENT } from '../../../src/abi/kernels.js';
import {
  ARGUMENT,
  ARGUMENT_KIND,
  AXIS_ACCESS,
  COMPUTED,
  END_RULE,
  PLAN,
  PLAN_STEP,
  REACH,
  RULE,
  RULE_KIND,
  RUN_BY,
  SETTING_KIND,
  SITE,
  SITE_KIND,
  TERM,
  VARIANT,
  WAIT,
} from '../../../src/abi/plans.js';
import { hasSums } from '../../../src/executor/loops.js';
import { addressOf } from '../../../src/memory/memory.js';
import { sum, times } from '../../../src/support/lists.js';
import type { Node } from '../node.js';
import type { Rule } from '../sizes.js';
import { mergesOutput } from './steps.js';
import type { Argument, DirectPlan, Output, Reach, Setting, Site, Step } from './types.js';

/** As in binding.h. */
const MOST = { slots: 4096, sites: 256, args: 256 };
const ABSENT = -1;

/** What only JavaScript can bind are passes, constants and the temporaries that ranks share. */
export function isPackable({ steps, sites, slots }: DirectPlan): boolean {
  const fits = ({ kind, kernel, reads, outputs }: Step): boolean =>
    kind !== 'pass' &&
    Math.max(kernel?.args.length ?? 0, reads.length, outputs.length) <= MOST.args &&
    (kernel?.programs ?? []).every((program) => !program || program.native);
  return (
    slots.rules.length <= MOST.slots &&
    sites.length <= MOST.sites &&
    !sites.some(({ isShared }) => isShared) &&
    steps.every(fits)
  );
}

class Packer {
  readonly words: number[] = times(PLAN.length, () => 0);

  /** The nodes have just been recorded. */
  constructor(private readonly nodes: readonly Node[]) {}

  list(items: readonly (number | number[])[]): number {
    const { words } = this;
    const first = words.push(items.length);
    for (const item of items) words.push(...[item].flat());
    return first;
  }

  rule({ kind, a, b }: Rule): number[] {
    const isOfNode = kind === 'number' || kind === 'value' || kind === 'extent';
    return RULE.pack({ kind: RULE_KIND[kind], a: isOfNode ? this.nodes[a].place : a, b });
  }

  site({ kind, number, root, item, isSpread, isReshaped, place }: Site): number[] {
    const node = this.nodes[number].place;
    return SITE.pack({
      kind: SITE_KIND[kind],
      node,
      root: root ?? ABSENT,
      element: ELEMENT[item.element],
      parts: item.parts,
      isSpread: Number(isSpread),
      isReshaped: Number(isReshaped),
      place,
    });
  }

  private reach(step: Step, reach: Output): number[] {
    const { site, access, operation } = reach;
    const axes = access.map(({ start, terms, ends }) =>
      AXIS_ACCESS.pack({
        start,
        terms: this.list(terms.map(TERM.pack)),
        rule: ends ? END_RULE[ends.rule] : ABSENT,
        extent: ends?.extent ?? ABSENT,
        value: ends?.value ?? ABSENT,
      }),
    );
    return REACH.pack({
      site: site.id,
      access: this.list(axes),
      operation: operation ? MERGE[operation] : ABSENT,
      isMerged: Number(mergesOutput(step, reach)),
    });
  }

  private argument({ reads, outputs }: Step, arg: Argument): number[] {
    const from =
      'reach' in arg
        ? (arg.kind === 'read' ? reads : outputs).indexOf(arg.reach)
        : 'computed' in arg
          ? arg.computed
          : 0;
    return ARGUMENT.pack({ kind: ARGUMENT_KIND[arg.kind], from, axis: arg.kind === 'pitch' ? arg.axis : 0 });
  }

  private setting({ kind, from, axis }: Setting): number[] {
    const isOfNode = SETTING_KIND[kind] <= SETTING_KIND.low;
    return ARGUMENT.pack({ kind: SETTING_KIND[kind], from: isOfNode ? this.nodes[from].place : from, axis });
  }

  private variants({ kernel, extents }: Step): number[][] {
    return times(kernel ? 2 * (extents.length + 1) : 0, (variant) => {
      const native = kernel?.programs[variant]?.native;
      return VARIANT.pack({ code: native?.address ?? 0, isProgram: Number(native?.kind === 'program') });
    });
  }

  step(step: Step): number[] {
    const { kernel, anchor } = step;
    const reaches = (list: Reach[]): number => this.list(list.map((reach) => this.reach(step, reach)));
    return PLAN_STEP.pack({
      extents: this.list(step.extents),
      starts: this.list(step.starts ?? []),
      runBy: RUN_BY[step.runBy],
      anchor: reaches(anchor ? [anchor] : []),
      unsplit: sum(step.unsplit.map((isUnsplit, axis) => Number(isUnsplit) << axis)),
      reads: reaches(step.reads),
      outputs: reaches(step.outputs),
      args: this.list(kernel?.args.map((arg) => this.argument(step, arg)) ?? []),
      settings: this.list(kernel?.settings.map((setting) => this.setting(setting)) ?? []),
      computed: this.list(
        kernel?.computed.map(({ site, across }) => COMPUTED.pack({ site: site.id, across: across ?? ABSENT })) ?? [],
      ),
      variants: this.list(this.variants(step)),
      weight: kernel?.weight ?? 1,
      usesIndices: Number(kernel?.usesIndices ?? false),
      keepsAxes: Number(kernel?.keepsAxes ?? false),
      hasTotals: Number(!!kernel && hasSums(kernel)),
      isRedirected: Number(step.isRedirected),
      assignsInPart: Number(step.assignsInPart),
      fault: step.fault ?? ABSENT,
      waitsFor: WAIT[step.waitsFor ?? 'none'],
    });
  }
}

/** `next` is the address of the plan to try if this one's guards fail, or 0. */
export function packPlan(plan: DirectPlan, nodes: readonly Node[], id: number, next: number): Float64Array {
  const packer = new Packer(nodes);
  const head = PLAN.pack({
    id,
    next,
    heat: addressOf(plan.heat),
    rules: packer.list(plan.slots.rules.map((rule) => packer.rule(rule))),
    guards: packer.list(plan.guards),
    sites: packer.list(plan.sites.map((site) => packer.site(site))),
    steps: packer.list(plan.steps.map((step) => packer.step(step))),
    endsAfter: WAIT[plan.endsAfter ?? 'none'],
    needsAllRanks: Number(plan.needsAllRanks),
    fixedDoubles: plan.fixedDoubles,
    announcedDoubles: plan.announcedDoubles,
  });
  const words = new Float64Array(packer.words);
  words.set(head);
  return words;
}
