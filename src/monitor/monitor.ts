// What a rank does for those outside the job: status, metrics, snapshots, clients, and aborting their calls. It runs on the progress
// thread, or on a thread of its own in a job of one rank. Begin here. sampler.ts reads the status, `snapshots/` serves published
// arrays, `clients/` serves applications, and `http/` serves browsers and Prometheus.
import { Socket } from 'node:net';
import { hostname } from 'node:os';
import { receiveMessageOnPort } from 'node:worker_threads';
import { Survey } from './survey.js';
import { FIELD, StatusBlock } from '../memory/status-block.js';
import { messageOf, RankFailedError } from '../support/errors.js';
import { envelopeParser, envelopeWriter, report } from '../transport/channel.js';
import type { Envelope, Part } from '../transport/envelopes.js';
import type { Peers } from '../transport/links.js';
import { CallQueue } from './clients/call-queue.js';
import { Jobs } from './clients/jobs.js';
import { ClientListener } from './clients/listener.js';
import { ClientQueries, type Subjects } from './clients/queries.js';
import { serveDashboard } from './http/dashboard.js';
import { serveMetrics } from './http/metrics.js';
import type { LineTotals } from './lines.js';
import {
  APPLICATION,
  type ClientHead,
  type ListeningOrder,
  type MonitorEvent,
  type MonitorOrder,
  type MonitorSetup,
} from './messages.js';
import { type Answerer, asJson, type Question, Questions } from './questions.js';
import { Sampler } from './sampler.js';
import { Catalogue } from './snapshots/catalogue.js';
import { SnapshotParts } from './snapshots/parts.js';
import { offerStatus } from './status-sockets.js';
import type { CallTotals, ServiceStatus } from './status.js';
import { leavePart } from './trace-file.js';

/** How often a server looks whether it has been sent SIGTERM. */
const SIGNAL_MILLISECONDS = 100;

export class Monitor {
  private readonly statusBlock: StatusBlock;
  private readonly sampler: Sampler;
  private readonly questions: Questions;
  private readonly survey: Survey;
  private readonly parts: SnapshotParts;
  /** These two are used on rank 0 alone. */
  private readonly queue: CallQueue;
  private readonly subjects: Subjects;
  private lines: LineTotals[] = [];
  private listener?: ClientListener;
  private isLaunched = false;
  private isStopping = false;
  private deadline?: NodeJS.Timeout;
  private lastAborted = 0;

  /** `end` ends the job, with what this rank did. */
  constructor(
    private readonly setup: MonitorSetup,
    private readonly end: (what: string) => void,
    peers?: Peers,
  ) {
    this.statusBlock = new StatusBlock(setup.statusBlock);
    this.sampler = new Sampler(setup.rank, this.statusBlock);
    this.parts = new SnapshotParts(setup.rank);
    this.questions = new Questions((question) => this.answer(question), peers);
    this.survey = new Survey(this.questions, setup.program, () => this.serviceStatus());
    this.queue = new CallQueue({ post: this.post, abort: this.abortEverywhere });
    this.subjects = {
      catalogue: new Catalogue(this.questions),
      jobs: new Jobs(this.queue, this.statusBlock, (id) => this.post({ type: 'left', client: id })),
      calls: new Map(),
      status: () => (this.drain(), this.survey.status()),
    };
    setup.port.on('message', (order: MonitorOrder) => this.obey(order));
  }

  offerStatus(): void {
    offerStatus(this.setup.statusFolder, this.survey.status);
  }

  /** The job has failed, and the main thread may be stuck. */
  failed(error: Error): void {
    this.listener?.fail(error);
    if (this.setup.tracing) leavePart(this.setup.tracing, this.statusBlock);
  }

  private serviceStatus(): ServiceStatus {
    const { catalogue, jobs, calls } = this.subjects;
    return {
      clients: this.listener?.applications ?? Number(this.isLaunched),
      queued: this.queue.length,
      jobs: jobs.list,
      names: catalogue.names,
      calls: [...calls.values()].filter((one) => one.calls > 0),
    };
  }

  private readonly post = (event: MonitorEvent, parts: Part[] = []): void =>
    this.setup.port.postMessage(
      event,
      parts.flatMap(({ buffer, byteLength }) => (byteLength > 4096 ? [buffer as ArrayBuffer] : [])),
    );

  /** Obeys what the main thread has already said, which a question from elsewhere may have overtaken. */
  private drain(): void {
    for (let next; (next = receiveMessageOnPort(this.setup.port));) this.obey(next.message as MonitorOrder);
  }

  private answer(question: Question): ReturnType<Answerer> {
    switch (question.type) {
      case 'rank':
        return asJson(this.sampler.status());
      case 'job':
        return this.survey.status().then(asJson);
      case 'cancel':
        return this.abort(question.call, question.escalates);
      case 'stop':
        return this.stop();
    }
    if (this.setup.rank > 0) this.drain();
    if (question.type === 'read') return this.parts.read(question.id, question.ranges);
    if (question.type === 'reduce') return this.parts.reduce(question.id, question.ranges, question.cells);
    this.discard(question.id);
  }

  private discard(id: number): void {
    this.parts.delete(id);
    this.post({ type: 'discarded', id });
  }

  private listen(order: ListeningOrder): Promise<number> {
    const { subjects, queue, post, setup } = this;
    if (order.type === 'metrics') return serveMetrics(order.address, this.survey.status);
    if (order.type === 'dashboard') return serveDashboard(order.spec, subjects, () => this.lines);
    this.listener = new ClientListener({ size: this.questions.size, post, queue, subjects });
    const watching = setInterval(() => {
      if (!this.statusBlock.numbers[FIELD.isTerminated]) return;
      clearInterval(watching);
      this.questions.tell(0, { type: 'stop' });
    }, SIGNAL_MILLISECONDS);
    return this.listener.listen(order.spec, setup.rank === 0);
  }

  private obey(order: MonitorOrder): void {
    const { catalogue, calls } = this.subjects;
    switch (order.type) {
      case 'metrics':
      case 'dashboard':
      case 'listener':
        return void this.listen(order).then(
          (port) => this.post({ type: 'listening', port }),
          (error: NodeJS.ErrnoException) =>
            this.post({ type: 'listening', port: 0, trouble: error.code ?? messageOf(error) }),
        );
      case 'open':
        return this.isStopping ? undefined : this.listener?.open(order.endpoints);
      case 'exports':
        return order.names.forEach((name) => calls.set(name, { name, calls: 0, errors: 0, seconds: 0 }));
      case 'called':
        return countCall(calls.get(order.name), order);
      case 'control':
        return this.serveApplication(new Socket({ fd: order.fd }).on('error', () => {}));
      case 'reply':
        return this.queue.reply(order.envelope, order.error);
      case 'download':
        return this.listener?.download(order.client, order.part, () => this.post({ type: 'downloaded', id: order.id }));
      case 'part':
        return this.parts.add(order.snapshot, order.memory);
      case 'published':
        catalogue.add(order.snapshot);
        return void (this.statusBlock.numbers[FIELD.listedSnapshot] = order.snapshot.id);
      case 'withdrawn':
        return this.discard(order.id);
      case 'renamed':
        return catalogue.rename(order.name, order.kept);
      case 'lines':
        return void (this.lines = order.lines);
      case 'end':
        return this.giveUp(order.what);
    }
  }

  /** The application that has launched the ranks sends its calls straight to the main thread, and the rest here. */
  private serveApplication(socket: Socket): void {
    const write = envelopeWriter((bytes) => new Promise((resolve) => socket.write(bytes, () => resolve())));
    const queries = new ClientQueries(APPLICATION, this.subjects, write);
    const hear = ({ head, parts }: Envelope<ClientHead>): void => {
      this.drain();
      if (head.type === 'query') queries.hear(head, parts);
      else if (head.type === 'cancel') this.abortEverywhere(head.number as number, true);
    };
    this.isLaunched = true;
    socket.on('data', envelopeParser(hear));
  }

  private readonly abortEverywhere = (call: number, escalates: boolean): void =>
    this.questions.tellAll({ type: 'cancel', call, escalates });

  private abort(call: number, escalates: boolean): void {
    const { numbers, task } = this.statusBlock;
    const { cancelSeconds } = this.setup;
    if (this.lastAborted === call) return;
    this.lastAborted = call;
    numbers[FIELD.aborted] = call;
    this.post({ type: 'aborted' });
    clearTimeout(this.deadline);
    if (!escalates) return;
    this.deadline = setTimeout(() => {
      if (numbers[FIELD.running] === call)
        this.giveUp(
          `still ran ${task.get()} ${cancelSeconds} s after that call was aborted. Have it check world.signal or make a collective call, or raise PANARRAY_CANCEL_TIMEOUT`,
        );
    }, 1000 * cancelSeconds);
  }

  /** On rank 0, once any rank has been sent SIGTERM. */
  private stop(): void {
    const { stopSeconds } = this.setup;
    if (this.isStopping) return;
    this.isStopping = true;
    this.queue.stop(() => {
      this.listener?.fail(new RankFailedError('The server has been stopped by SIGTERM.', 0, hostname()));
      this.post({ type: 'stop' });
    });
    setTimeout(() => {
      const task = this.statusBlock.task.get();
      this.giveUp(
        `still ran ${task} ${stopSeconds} s after SIGTERM. Have it check world.signal or end sooner, or raise PANARRAY_STOP_TIMEOUT`,
      );
    }, 1000 * stopSeconds);
  }

  /** The main thread may be too busy to say why. */
  private giveUp(what: string): void {
    const { rank } = this.setup;
    const host = hostname();
    report({ type: 'failed', message: `rank ${rank} on ${host} ${what}`, rank, host, own: true, plain: true });
    this.end(what);
  }
}

function countCall(totals: CallTotals | undefined, { seconds, threw }: { seconds: number; threw: boolean }): void {
  if (!totals) return;
  totals.calls++;
  totals.errors += Number(threw);
  totals.seconds += seconds;
}
