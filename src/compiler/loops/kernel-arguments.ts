// Keeps the list of the memories and the settings that a kernel needs, each once.
import type { Element, Item } from '../../memory/items.js';
import { times } from '../../support/lists.js';
import type { Builder } from './builder.js';
import type { Check, LoopElement, KernelArgument, Setting, Use } from './element.js';
import { type Atom, type Pointer, type ScalarType, scalarTypeOf, type Variable } from './loop-ir.js';

type Holding = Omit<NonNullable<KernelArgument['held']>, 'variables'>;

export class KernelArguments {
  readonly checks: Check[] = [];
  private readonly args = new Map<string, KernelArgument>();
  private readonly settings = new Map<string, LoopElement['settings'][0]>();

  constructor(private readonly code: Builder) {
    this.pointer({ kind: 'settings' }, 'f64');
  }

  get lists(): Pick<LoopElement, 'args' | 'settings' | 'checks'> {
    return { args: [...this.args.values()], settings: [...this.settings.values()], checks: this.checks };
  }

  get count(): number {
    return this.args.size;
  }

  private arg(use: Use, element: Element): KernelArgument {
    const key = JSON.stringify({ ...use, at: undefined, conditional: undefined });
    if (!this.args.has(key)) this.args.set(key, { use, pointer: this.code.pointer(element) });
    const arg = this.args.get(key) as KernelArgument;
    if ('conditional' in use && 'conditional' in arg.use && arg.use.conditional && !use.conditional)
      Object.assign(arg.use, { at: use.at, conditional: false });
    return arg;
  }

  pointer(use: Use, element: Element): Pointer {
    return this.arg(use, element).pointer;
  }

  held(use: Use, { element, parts }: Item, holding: Holding, type = scalarTypeOf(element)): Required<KernelArgument> {
    const arg = this.arg(use, element);
    arg.held ??= { ...holding, variables: times(parts, () => this.code.variable(type)) };
    return arg as Required<KernelArgument>;
  }

  /** Two whole numbers that last from element to element. */
  counters(use: Use): Variable[] {
    return this.held(use, { element: 'f64', parts: 2 }, { alongRows: false, stored: 'always' }, 'i53').held.variables;
  }

  setting(setting: Setting, type: ScalarType): Variable {
    const key = JSON.stringify(setting);
    if (!this.settings.has(key)) this.settings.set(key, { setting, variable: this.code.variable(type) });
    return this.settings.get(key)?.variable as Variable;
  }

  /** Notes that a check failed, unless an earlier one has. */
  fail(check: Check, value: Atom): void {
    const { code } = this;
    const { held } = this.held(
      { kind: 'fault' },
      { element: 'f64', parts: 2 },
      { alongRows: false, stored: 'on commit' },
    );
    code.emit({
      kind: 'fail',
      fault: held.variables,
      check: this.checks.push(check),
      value: code.convert(value, 'f64'),
    });
  }
}
