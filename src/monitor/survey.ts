// Gathers the status of all ranks. The others ask rank 0 for it.
import { times } from '../support/lists.js';
import { fromJson, type Questions } from './questions.js';
import { silentStatus } from './sampler.js';
import { type JobStatus, type RankStatus, type ServiceStatus, stragglerOf } from './status.js';

const ANSWER_MILLISECONDS = 1000;

export class Survey {
  /** Those who ask at the same time share one. */
  private current?: Promise<JobStatus>;

  constructor(
    private readonly questions: Questions,
    private readonly program: string,
    private readonly service: () => ServiceStatus,
  ) {}

  readonly status = (): Promise<JobStatus> =>
    (this.current ??= this.gather().finally(() => (this.current = undefined)));

  private async gather(): Promise<JobStatus> {
    const { questions, program } = this;
    const { rank: own, size, peers } = questions;
    const whole = own > 0 && (await questions.ask(0, { type: 'job' }, 2 * ANSWER_MILLISECONDS));
    if (whole) return fromJson(whole);
    const statusOf = async (rank: number): Promise<RankStatus> => {
      const answer = (own === 0 || rank === own) && (await questions.ask(rank, { type: 'rank' }, ANSWER_MILLISECONDS));
      return answer ? fromJson(answer) : silentStatus(rank, peers?.hostOf(rank) ?? '');
    };
    const ranks = await Promise.all(times(size, statusOf));
    return { program, ranks, straggler: stragglerOf(ranks), ...this.service() };
  }
}
