// Gathers the status of all ranks. Only rank 0 has a link to each, so the others ask it.
import { times } from '../support/lists.js';
import { type JobStatus, type RankStatus, stragglerOf } from './status.js';
import type { Peers } from '../transport/links.js';
import { type Sampler, silentStatus } from './sampler.js';

const ANSWER_MILLISECONDS = 1000;

export class Survey {
  private readonly awaited = new Map<number, (json: string) => void>();
  private requests = 0;
  /** Those who ask at the same time share one. */
  private current?: Promise<JobStatus>;

  constructor(
    private readonly sampler: Sampler,
    private readonly program: string,
    private readonly peers?: Peers,
  ) {
    peers?.handle({
      survey: (peer, [request]) =>
        void Promise.resolve(peer === 0 ? sampler.status() : this.status()).then((answer) =>
          peers.send(peer, ['surveyed', request], Buffer.from(JSON.stringify(answer))),
        ),
      surveyed: (_, [request], payload) => this.awaited.get(request)?.(Buffer.from(payload).toString()),
    });
  }

  readonly status = (): Promise<JobStatus> =>
    (this.current ??= this.gather().finally(() => (this.current = undefined)));

  private async ask<T>(peer: number, milliseconds: number): Promise<T | undefined> {
    const request = ++this.requests;
    let timer: NodeJS.Timeout | undefined;
    const json = await new Promise<string | undefined>((resolve) => {
      this.awaited.set(request, resolve);
      timer = setTimeout(() => resolve(undefined), milliseconds);
      this.peers?.send(peer, ['survey', request]);
    });
    clearTimeout(timer);
    this.awaited.delete(request);
    return json === undefined ? undefined : (JSON.parse(json) as T);
  }

  private async gather(): Promise<JobStatus> {
    const { peers, program } = this;
    const { rank: own = 0, size = 1 } = peers?.config ?? {};
    const whole = own > 0 && (await this.ask<JobStatus>(0, 2 * ANSWER_MILLISECONDS));
    if (whole) return whole;
    const statusOf = async (rank: number): Promise<RankStatus> => {
      if (rank === own) return this.sampler.status();
      const answer = own === 0 && (await this.ask<RankStatus>(rank, ANSWER_MILLISECONDS));
      return answer || silentStatus(rank, peers?.hostOf(rank) ?? '');
    };
    const ranks = await Promise.all(times(size, statusOf));
    return { program, ranks, straggler: stragglerOf(ranks) };
  }
}
