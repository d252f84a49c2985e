// What the progress thread does. It owns every socket, so it answers other ranks while user code computes.
import { randomUUID } from 'node:crypto';
import { writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { type MessagePort, parentPort } from 'node:worker_threads';
import { useAtomics } from '../../../device/devices.js';
import { collectGarbage } from '../../../memory/pressure.js';
import { endProcess } from '../../../support/ending.js';
import { messageOf } from '../../../support/errors.js';
import { cores } from '../../../support/machine.js';
import { hostAddresses, networkName } from '../../addresses.js';
import { isSupervised } from '../../channel.js';
import { errorOf, stageOf } from '../../protocol.js';
import { DeadlockDetector } from '../../services/deadlock.js';
import { serveLocks } from '../../services/locks.js';
import type { Peers } from '../../services/peers.js';
import { Replies } from '../../services/replies.js';
import { Windows } from '../../services/windows.js';
import { ConnectionKeeper } from '../direct/connection-keeper.js';
import { CALL_HEADER_BYTES } from '../direct/direct-calls.js';
import { RefusalLog } from '../links/refusals.js';
import { type Authenticator, listen } from '../links/sockets.js';
import { Mesh } from '../mesh/mesh.js';
import { Roster } from '../mesh/roster.js';
import { Messages } from '../transfers/messages.js';
import { OneSided } from '../transfers/one-sided.js';
import { relayMailbox, runRelayed } from '../transfers/relayed-transfers.js';
import { Transfers } from '../transfers/transfers.js';
import type { Command, Event, NetConfig } from './commands.js';

const PARENT_POLL_MILLISECONDS = 400;
/** The main thread exits by itself at the end of the grace. This much later, it must be inside a computation. */
const KILL_AFTER_MILLISECONDS = 250;

/** What shares the thread with the links, and hears what becomes of the job. */
export interface Observer {
  joined: (isFirstOnHost: boolean) => void;
  failed: (error: Error) => void;
}

/** `parent` is the process that started this one. `observe` is given the links, and what ends the job. */
export async function serveLinks(
  config: NetConfig,
  parent: number,
  observe: (peers: Peers, fail: (what: string) => void) => Observer,
): Promise<void> {
  const port = parentPort as MessagePort;
  let eventsPosted = 0;

  function post(event: Event, owned?: Uint8Array): void {
    eventsPosted++;
    deadlocks.setWaiting('');
    port.postMessage(event, owned && owned.length > 4096 ? [owned.buffer as ArrayBuffer] : []);
  }

  const mesh: Mesh = new Mesh(config, (fault) => {
    post({ type: 'fault', fault });
    setTimeout(
      () => {
        try {
          // Our own launcher has printed the cause, unless it is gone.
          if (!isSupervised()) writeSync(2, `panarray: rank ${config.rank} ends: ${fault.message}\n`);
        } finally {
          endProcess();
        }
      },
      1000 * config.graceSeconds + KILL_AFTER_MILLISECONDS,
    );
    // The other ranks are told first.
    setImmediate(() => observer.failed(errorOf(fault)));
  });
  const observer = observe(mesh, (what) => mesh.blame(config.rank, what));
  const deadlocks = new DeadlockDetector(mesh, (peer, sent) => post({ type: 'left', peer, sent }));
  const replies = new Replies(mesh);
  const transfers = new Transfers(mesh);
  const windows = new Windows(mesh, deadlocks, (window) => post({ type: 'closed', window }));
  const oneSided = new OneSided(mesh, transfers, replies, windows);
  const messages = new Messages(mesh, (peer, number, tag, bytes) =>
    number === null
      ? relayMailbox.deliver(peer, tag, bytes)
      : post({ type: 'message', peer, number, tag, bytes }, bytes),
  );
  const connections = new ConnectionKeeper(
    mesh,
    (name) => windows.find(name),
    (grant) => post({ type: 'connection', grant }),
  );
  serveLocks(mesh);

  function obey(command: Command, roster: Roster): void {
    const id = command.id ?? 0;
    const done = (result?: Extract<Event, { type: 'done' }>['result'], refusal?: string): void =>
      post({ type: 'done', id, result, refusal });
    const ask = (peer: number, ...frame: [Parameters<Mesh['send']>[1], Uint8Array?]): void => {
      replies.expect(id, peer, done);
      mesh.send(peer, ...frame);
    };
    if (command.type === 'idle')
      deadlocks.heard = {
        bell: command.bell,
        connectionMessages: command.connectionMessages,
        senders: command.senders,
      };
    deadlocks.setWaiting(command.type === 'idle' && command.eventsSeen === eventsPosted ? command.waitingIn : '');
    switch (command.type) {
      case 'meet':
        return roster.meet(command.contact);
      case 'send':
        return messages.send(command.peer, command.number, command.tag, command.bytes, id ? done : undefined);
      case 'openConnection':
        return connections.open(command.peer, command.purpose);
      case 'flushConnection':
        return connections.flush(command.connection);
      case 'dropConnection':
        return connections.drop(command.connection);
      case 'connectionCounts':
        connections.attended = command.attended;
        return void (deadlocks.connectionCounts = command.counts);
      case 'transfer':
        return transfers.start(command.transfer, command.first, done);
      case 'relay':
        return void runRelayed(config.rank, messages, command).then(done, (error) =>
          mesh.blame(config.rank, `received ${messageOf(error)}`),
        );
      case 'feed':
        return transfers.feed(command.key, command.sends, id ? done : () => {});
      case 'band':
        return transfers.awaitBand(command.key, command.band, done);
      case 'cancel':
        return transfers.cancel(command.key);
      case 'register':
        return windows.register(command.window);
      case 'version':
        return windows.advance(command.window, command.version);
      case 'release':
        return windows.release(command.window, command.fate);
      case 'put':
      case 'get':
        return oneSided.request(id, command, done);
      case 'update': {
        const { target, update, count, fetch, bytes } = command;
        return ask(
          target.peer,
          ['update', id, target.window, stageOf(target), update, count, fetch],
          bytes.subarray(CALL_HEADER_BYTES),
        );
      }
      case 'locate':
        return ask(command.target.peer, ['locate', id, command.target.window]);
      case 'share':
        useAtomics(true);
        return void (deadlocks.bell = command.bell);
      case 'lock':
        return ask(command.peer, ['lock', id, command.name]);
      case 'retire':
        return windows.retire(command.window);
      case 'unknownWindows':
        return void (windows.unknown = command.count);
      case 'forget':
        return windows.forget(command.window);
      case 'unlock':
        return mesh.send(command.peer, ['unlock', command.name]);
      case 'arrived':
        return ask(command.peer, ['arrived', id, command.counter, command.count]);
      case 'counter':
        return void deadlocks.counters.set(command.name, command.counter);
      case 'watch':
        return mesh.send(command.peer, ['watch']);
      case 'leave':
        return deadlocks.leave(command.sent);
      case 'abort':
        return mesh.blame(command.peer, command.what, 'threw');
      case 'collect':
        return collectGarbage();

      case 'close':
        return void mesh.close().then(() => done());
    }
  }

  if (config.watchParent)
    setInterval(
      () => process.ppid !== parent && mesh.blame(config.rank, 'lost its launcher, which was killed'),
      PARENT_POLL_MILLISECONDS,
    );

  const { address } = config.listen;
  const addresses = address ? [address] : ['127.0.0.1', ...hostAddresses()];
  const listing = {
    rank: config.rank,
    host: hostname(),
    network: networkName(),
    addresses,
    port: 0,
    pipe: '',
    coreSet: cores().set,
    eagerBytes: config.eagerBytes,
    transport: config.transport,
    gpus: config.gpus,
  };
  mesh.directory[config.rank] = listing;
  const refusals = new RefusalLog(config.rank === 0);
  const authenticator: Authenticator = {
    identity: () => mesh.identity,
    claim: (peer, process) => mesh.claim(peer, process),
    refused: (reason) => refusals.add(reason),
  };
  try {
    listing.port = await listen(authenticator, config.listen, config.tls, (peer, socket, purpose) =>
      purpose !== 'link' ? connections.adopt(peer, socket, purpose, false) : mesh.accept(peer, socket),
    );

    if (config.pipes) {
      const pipe = `panarray-${randomUUID()}`;
      const listening = listen(authenticator, { ports: [0, 0], pipe }, 'off', (peer, socket, purpose) =>
        purpose !== 'link' ? connections.adopt(peer, socket, purpose, false) : mesh.accept(peer, socket, true),
      );
      listing.pipe = await listening.then(
        () => pipe,
        () => '',
      );
    }
    const roster = new Roster(mesh, refusals, () => {
      post({ type: 'joined', directory: mesh.directory });
      const isFirstOnHost = mesh.directory.find(({ network }) => network === listing.network)?.rank === config.rank;
      observer.joined(isFirstOnHost);
    });
    port.on('message', (command: Command) => obey(command, roster));
    post({ type: 'listening', listing });
  } catch (error) {
    mesh.blame(config.rank, messageOf(error));
  }
}
