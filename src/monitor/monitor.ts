// What a rank does for those outside the job: status, metrics, clients, and aborting their calls. It runs on the progress thread,
// or on a thread of its own in a job of one rank. Begin here. sampler.ts reads the status, and client-listener.ts admits clients.
import { hostname } from 'node:os';
import { report } from '../transport/channel.js';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { StatusBlock, FIELD } from '../memory/status-block.js';
import type { Part } from '../transport/envelopes.js';
import { messageOf } from '../support/errors.js';
import { offerStatus } from './status-sockets.js';
import { leavePart } from './trace-file.js';
import type { Peers } from '../transport/links.js';
import { ClientListener } from './client-listener.js';
import type { ClientHead, MonitorEvent, MonitorOrder, MonitorSetup } from './messages.js';
import { serveMetrics } from './metrics.js';
import { Sampler } from './sampler.js';
import { Survey } from './survey.js';

export class Monitor {
  private readonly statusBlock: StatusBlock;
  private readonly survey: Survey;
  private listener?: ClientListener;
  private deadline?: NodeJS.Timeout;
  private lastAborted = 0;

  /** `end` ends the job, with what this rank did. */
  constructor(
    private readonly setup: MonitorSetup,
    private readonly end: (what: string) => void,
    private readonly peers?: Peers,
  ) {
    this.statusBlock = new StatusBlock(setup.statusBlock);
    this.survey = new Survey(new Sampler(setup.rank, this.statusBlock), setup.program, peers);
    peers?.handle({ cancel: (_, [call]) => this.abort(call) });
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

  private readonly post = (event: MonitorEvent, parts: Part[] = []): void =>
    this.setup.port.postMessage(
      event,
      parts.flatMap(({ buffer, byteLength }) => (byteLength > 4096 ? [buffer as ArrayBuffer] : [])),
    );

  private obey(order: MonitorOrder): void {
    const tell = (port: Promise<number>): void =>
      void port.then(
        (bound) => this.post({ type: 'listening', port: bound }),
        (error: NodeJS.ErrnoException) =>
          this.post({ type: 'listening', port: 0, trouble: error.code ?? messageOf(error) }),
      );
    switch (order.type) {
      case 'metrics':
        return tell(serveMetrics(order.address, this.survey.status));
      case 'listener': {
        const size = this.peers?.config.size ?? 1;
        this.listener = new ClientListener({
          size,
          post: this.post,
          status: this.survey.status,
          cancel: (call) => this.cancel(call),
        });
        return tell(this.listener.listen(order.spec, this.setup.rank === 0));
      }
      case 'open':
        return this.listener?.open(order.endpoints);
      case 'reply':
        return this.listener?.reply(order.envelope);
      case 'download':
        return this.listener?.download(order.client, order.part);
      case 'control':
        return this.control(new Socket({ fd: order.fd }).on('error', () => {}));
    }
  }

  /** Each way it has a line of JSON for each message. */
  private control(socket: Socket): void {
    createInterface(socket)
      .on('error', () => {})
      .on('line', (line) => {
        const head = JSON.parse(line) as ClientHead;
        if (head.type === 'cancel') this.cancel(head.number as number);
        else void this.survey.status().then((status) => socket.write(`${JSON.stringify(status)}\n`));
      });
  }

  private cancel(call: number): void {
    for (let peer = 1; peer < (this.peers?.config.size ?? 1); peer++) this.peers?.send(peer, ['cancel', call]);
    this.abort(call);
  }

  private abort(call: number): void {
    const { numbers, task } = this.statusBlock;
    const { cancelSeconds } = this.setup;
    if (this.lastAborted === call) return;
    this.lastAborted = call;
    numbers[FIELD.aborted] = call;
    this.post({ type: 'aborted' });
    clearTimeout(this.deadline);
    this.deadline = setTimeout(() => {
      if (numbers[FIELD.running] !== call) return;
      const what = `still ran ${task.get()} ${cancelSeconds} s after that call was aborted. Have it check world.signal or make a collective call, or raise PANARRAY_CANCEL_TIMEOUT`;
      const { rank } = this.setup;
      const host = hostname();
      // The main thread is too busy to say so.
      report({ type: 'failed', message: `rank ${rank} on ${host} ${what}`, rank, host, own: true, plain: true });
      this.end(what);
    }, 1000 * cancelSeconds);
  }
}
