// Times a transform on memory of its own, so that tuning never touches the user's.
import type { Layout } from '../../pgas/layout/layout.js';
import { fillPart } from '../../pgas/loops/elements.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { operand } from '../../pgas/moves/view.js';
import type { Team } from '../../pgas/team.js';
import type { Call } from '../../src/comm/call.js';
import type { Segment } from '../../src/memory/segment.js';
import { Chain } from '../steps/chain.js';
import { packingTerms, withPacking, type PackingTerms } from '../steps/fused-packing.js';
import { outputOf, type Problem } from '../algorithms/problem.js';
import { runChain, solve } from '../algorithms/solve.js';
import { Context } from '../steps/step.js';
import { withDefaults } from './tuning.js';
import type { Tuned } from './store.js';

/** What one grid and one packing need. Only one has memory at a time. */
interface TrialPlan {
  key: string;
  chain: Chain;
  output: Layout;
  y: Segment;
}

export class Stopwatch {
  private readonly x: Segment;
  private rig?: TrialPlan;
  private readonly tried = new Set<string>();

  constructor(
    private readonly team: Team,
    private readonly call: Call,
    private readonly problem: Problem,
    private readonly destroyInput: boolean,
  ) {
    this.x = allocateAmong(team, problem.input.ownBytes);
  }

  private rigFor(grid: Tuned['grid'], terms: PackingTerms): TrialPlan {
    const key = JSON.stringify([grid, terms]);
    if (this.rig?.key === key) return this.rig;
    this.dropRig();
    const solution = solve({ ...this.problem, decomposition: grid ?? this.problem.decomposition });
    const output = outputOf(solution);
    return (this.rig = {
      key,
      chain: new Chain(withPacking(solution.steps, terms)),
      output,
      y: allocateAmong(this.team, output.ownBytes),
    });
  }

  private dropRig(): void {
    this.rig?.chain.trim();
    this.rig?.y.release();
    this.tried.clear();
  }

  /** The seconds of one run with these settings, as the slowest rank saw it. */
  async time({ tuning, grid }: Tuned): Promise<number> {
    const { team, call, destroyInput, x } = this;
    const { input } = this.problem;
    const settings = withDefaults(team, input, tuning);
    const { chain, output, y } = this.rigFor(grid, packingTerms(team, settings, destroyInput));
    const run = async (): Promise<number> => {
      fillPart(input, x, 1);
      await call.combine();
      return (await runChain(new Context(call, settings), chain, operand(output, y), operand(input, x), destroyInput))
        .total;
    };
    // The first run of new settings also builds their plans and touches their pages.
    if (!this.tried.has(JSON.stringify(tuning))) await run();
    this.tried.add(JSON.stringify(tuning));
    return call.allreduce(await run(), Math.max);
  }

  release(): void {
    this.dropRig();
    this.x.release();
  }
}
