// The entry point of the progress thread. It owns every socket, so it answers other ranks while user code computes.
import { randomUUID } from 'node:crypto';
import { writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { useAtomics } from '../../device/update.js';
import { collectGarbage } from '../../memory/pressure.js';
import { endProcess } from '../../support/ending.js';
import { messageOf } from '../../support/errors.js';
import { cores } from '../../support/machine.js';
import { startTracing, takeSpans } from '../../support/trace.js';
import { hostAddresses, networkName } from './addresses.js';
import type { Command, Event, NetConfig } from './commands.js';
import { LaneKeeper } from './lane-keeper.js';
import { serveLocks } from './locks.js';
import { Mesh } from './mesh.js';
import { Messages } from './messages.js';
import { stageOf } from './protocol.js';
import { RELAY_TAG, relayMailbox, runRelayed } from './relayed-transfers.js';
import { Replies } from './replies.js';
import { Roster } from './roster.js';
import { listen } from './sockets.js';
import { Stalls } from './stalls.js';
import { Transfers } from './transfers.js';
import { Windows } from './windows.js';

const PARENT_POLL_MILLISECONDS = 400;
/** The main thread exits by itself at the end of the grace. This much later, it must be inside a computation. */
const KILL_AFTER_MILLISECONDS = 250;

const port = parentPort as MessagePort;
const { config, parent } = workerData as { config: NetConfig; parent: number };
let eventsPosted = 0;

function post(event: Event, owned?: Uint8Array): void {
  eventsPosted++;
  stalls.setWaiting('');
  port.postMessage(event, owned && owned.length > 4096 ? [owned.buffer as ArrayBuffer] : []);
}

const mesh = new Mesh(config, (fault) => {
  post({ type: 'fault', fault });
  setTimeout(
    () => {
      try {
        // Our own launcher has printed the cause, unless it is gone.
        if (process.env.PANARRAY_SUPERVISED !== String(process.ppid))
          writeSync(2, `panarray: rank ${config.rank} ends: ${fault.message}\n`);
      } finally {
        endProcess();
      }
    },
    1000 * config.graceSeconds + KILL_AFTER_MILLISECONDS,
  );
});
const stalls = new Stalls(mesh, (peer, sent) => post({ type: 'left', peer, sent }));
const replies = new Replies(mesh);
const transfers = new Transfers(mesh);
const windows = new Windows(mesh, transfers, replies, stalls, (window) => post({ type: 'closed', window }));
const messages = new Messages(mesh, (peer, number, tag, bytes) =>
  typeof tag === 'string' && tag.startsWith(RELAY_TAG)
    ? relayMailbox.deliver(peer, tag, bytes)
    : post({ type: 'message', peer, number, tag, bytes }, bytes),
);
const lanes = new LaneKeeper(mesh, (grant) => post({ type: 'lane', grant }));
serveLocks(mesh);

function obey(command: Command, roster: Roster): void {
  const id = command.id ?? 0;
  const done = (result?: Extract<Event, { type: 'done' }>['result'], refusal?: string): void =>
    post({ type: 'done', id, result, refusal });
  const ask = (peer: number, ...frame: [Parameters<Mesh['send']>[1], Uint8Array[]?]): void => {
    replies.expect(id, peer, done);
    mesh.send(peer, ...frame);
  };
  if (command.type === 'idle')
    stalls.heard = { bell: command.bell, laneMessages: command.laneMessages, senders: command.senders };
  stalls.setWaiting(command.type === 'idle' && command.eventsSeen === eventsPosted ? command.waitingIn : '');
  switch (command.type) {
    case 'meet':
      return roster.meet(command.contact);
    case 'send':
      return messages.send(command.peer, command.number, command.tag, command.bytes, id ? done : undefined);
    case 'openLane':
      return lanes.open(command.peer);
    case 'finishLane':
      return lanes.write(command.lane, command.bytes);
    case 'dropLane':
      return lanes.drop(command.lane);
    case 'laneCounts':
      return void (stalls.laneCounts = command.counts);
    case 'transfer':
      return transfers.start(command.transfer, command.first, done);
    case 'relay':
      return void runRelayed(config.rank, messages, command).then(
        () => done(0),
        (error) => mesh.blame(config.rank, `received ${messageOf(error)}`),
      );
    case 'feed':
      return transfers.feed(command.key, command.sends, id ? done : () => {});
    case 'band':
      return transfers.awaitBand(command.key, command.band, done);
    case 'cancel':
      return transfers.cancel(command.key);
    case 'register':
      return windows.advance(command.window.name, { window: command.window });
    case 'version':
      return windows.advance(command.window, { version: command.version });
    case 'release':
      return windows.release(command.window, command.discard);
    case 'put':
    case 'get':
      return windows.request(id, command, done);
    case 'update': {
      const { target, update, count, fetch, bytes } = command;
      return ask(target.peer, ['update', id, target.window, stageOf(target), update, count, fetch], [bytes]);
    }
    case 'locate':
      return ask(command.target.peer, ['locate', id, command.target.window]);
    case 'share':
      useAtomics(true);
      return void (stalls.bell = command.bell);
    case 'lock':
      return ask(command.peer, ['lock', id, command.name]);
    case 'forget':
      return windows.forget(command.window);
    case 'unlock':
      return mesh.send(command.peer, ['unlock', command.name]);
    case 'arrived':
      return ask(command.peer, ['arrived', id, command.counter, command.count]);
    case 'counter':
      return void stalls.counters.set(command.name, command.counter);
    case 'watch':
      return mesh.send(command.peer, ['watch']);
    case 'leave':
      return stalls.leave(command.sent);
    case 'abort':
      return mesh.blame(command.peer, command.what);
    case 'collect':
      return collectGarbage();
    case 'spans':
      return done(takeSpans());
    case 'close':
      return void mesh.close().then(() => done());
  }
}

if (config.trace) startTracing();
if (config.watchParent)
  setInterval(
    () => process.ppid !== parent && mesh.blame(config.rank, 'lost its launcher, which was killed'),
    PARENT_POLL_MILLISECONDS,
  );

const { address } = config.listen;
const addresses = address ? [address] : ['127.0.0.1', ...hostAddresses()];
const card = {
  rank: config.rank,
  host: hostname(),
  network: networkName(),
  addresses,
  port: 0,
  pipe: '',
  coreSet: cores().set,
  eagerBytes: config.eagerBytes,
};
mesh.cards[config.rank] = card;
try {
  const listener = await listen(
    () => mesh.identity,
    config.listen,
    config.tls,
    (peer, socket, isLane) => (isLane ? lanes.adopt(peer, socket, false) : mesh.accept(peer, socket)),
  );
  card.port = listener.port;
  if (config.pipes) {
    const pipe = `panarray-${randomUUID()}`;
    const listening = listen(
      () => mesh.identity,
      { ports: [0, 0], pipe },
      undefined,
      (peer, socket, isLane) => (isLane ? lanes.adopt(peer, socket, false) : mesh.accept(peer, socket, true)),
    );
    card.pipe = await listening.then(
      () => pipe,
      () => '',
    );
  }
  const roster = new Roster(mesh, listener, () => post({ type: 'joined', cards: mesh.cards }));
  port.on('message', (command: Command) => obey(command, roster));
  post({ type: 'listening', card });
} catch (error) {
  mesh.blame(config.rank, messageOf(error));
}
