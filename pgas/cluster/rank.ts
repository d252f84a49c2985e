// The program of each rank of a cluster: it runs the application's calls, one after another.
import { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Call } from '../../src/comm/call.js';
import { CALLS_FD, report } from '../../src/launch/channel.js';
import { collectGarbage } from '../../src/memory/pressure.js';
import { deferred } from '../../src/support/deferred.js';
import { ArgumentError, FreedError, MemoryError, MismatchError, sendable } from '../../src/support/errors.js';
import { formatBytes, show } from '../../src/support/format.js';
import type { Data } from '../layout/dtypes.js';
import { placeKey } from '../layout/place.js';
import { getBoxes, putBoxes } from '../moves/one-sided.js';
import { Section } from '../section.js';
import type { Team } from '../team.js';
import { spmd } from '../world.js';
import { SharedBuffer, type SharedBufferOffer } from './shared-buffer.js';
import {
  messageParser,
  openingOf,
  parseOpening,
  writeMessage,
  type ArrayReference,
  type Message,
  type Reply,
  type Request,
  type Thrown,
} from './line.js';
import { emptyPayload, piecesOf, unwrap, wrap, type Payload } from './payload.js';

const kept = new Map<string, Section>();
let exported: Record<string, unknown> = {};
let calls = 0;
let sharedBuffer: SharedBuffer | undefined;

/** Between calls a rank does not poll, since the application needs a core too. */
async function asleep<T>({ runtime: { messages } }: Team, wait: () => Promise<T>): Promise<T> {
  const { polls } = messages;
  messages.polls = false;
  try {
    return await wait();
  } finally {
    messages.polls = polls;
  }
}

/** Rank 0's request, on every rank. Ranks wait for a message, since a long wait in a collective draws a warning. */
async function share(world: Team, own?: Message<Request>): Promise<Message<Request>> {
  const { rank, size } = world;
  const opening = own ? openingOf(own) : await asleep(world, () => world.recv<Uint8Array>((rank - 1) >> 1, '\0call'));
  const bytes = new Uint8Array(opening.buffer, opening.byteOffset, opening.length);
  for (const child of [2 * rank + 1, 2 * rank + 2]) if (child < size) await world.send(bytes, child, '\0call');
  const [head, label] = own
    ? [own.head, own.payload.label]
    : parseOpening<Request>(Buffer.from(opening.buffer, opening.byteOffset, opening.length));
  if (head.type !== 'call')
    return (
      own ?? {
        head,
        payload: emptyPayload({ ...label, buffers: label.buffers.map(({ type }) => ({ type, bytes: 0 })) }),
      }
    );
  const payload = own?.payload ?? emptyPayload(label);
  for (const piece of size > 1 ? piecesOf(payload.buffers) : []) piece.set(await world.broadcast(piece));
  return { head, payload };
}

/** Undefined on a rank outside the array's team. */
const sectionOf = ({ id, slices }: ArrayReference): Section | undefined =>
  slices.reduce((section, entries) => section?.slice(...entries), kept.get(id));

/** The last one stays mapped, since the application uses it again. */
function sharedBufferFor(offer: SharedBufferOffer): SharedBuffer | undefined {
  if (sharedBuffer?.offer.link === offer.link) return sharedBuffer;
  sharedBuffer?.close();
  return (sharedBuffer = SharedBuffer.open(offer));
}

async function throughSharedBuffer(way: 'get' | 'put', section: Section, offer: SharedBufferOffer): Promise<void> {
  section.storage.check(way);
  const opened = sharedBufferFor(offer);
  if (!opened)
    throw new MemoryError(`${way}: rank 0 cannot map ${formatBytes(offer.bytes)} of the application. Use slices.`);
  const memory = opened.memory(section.size * section.storage.layout.itemBytes);
  await (way === 'get' ? getBoxes(section, memory) : putBoxes(section, memory, 'replace'));
  if (opened.isKept) return;
  opened.close();
  sharedBuffer = undefined;
}

async function obey(world: Team, { head, payload }: Message<Request>): Promise<unknown> {
  const values = unwrap(payload, sectionOf) as unknown[];
  if (head.type === 'load') {
    exported = (await import(head.url)) as typeof exported;
    return world.rank === 0 && !!head.sharedBuffer && !!sharedBufferFor(head.sharedBuffer);
  }
  if (head.type === 'call') {
    const f = Object.hasOwn(exported, head.name) ? exported[head.name] : undefined;
    if (typeof f === 'function') return (f as (...args: unknown[]) => unknown)(world, ...values);
    throw new ArgumentError(
      `The module exports no function ${show(head.name)}. It exports ${show(Object.keys(exported).filter((name) => typeof exported[name] === 'function'))}.`,
    );
  }
  const [section, data] = values as [Section | undefined, Data];
  if (head.type === 'free') return section?.array.free();
  if (world.rank > 0 || !section) return undefined;
  if ('sharedBuffer' in head && head.sharedBuffer) return throughSharedBuffer(head.type, section, head.sharedBuffer);
  return head.type === 'get' ? section.get() : section.put(data);
}

/** Every rank notes the arrays in its result. Only rank 0's travels, so the others skip their typed arrays uncopied. */
function wrapResult(world: Team, result: unknown, found: Map<string, Section>): Payload<ArrayReference> {
  return wrap(result, (object) => {
    if (!(object instanceof Section))
      return world.rank > 0 && ArrayBuffer.isView(object) ? ({} as ArrayReference) : undefined;
    const { storage } = object;
    storage.check('The result');
    if (!storage.name)
      throw new FreedError('An array over given memory cannot be returned. Copy it into an array of its own.');
    const id = `${calls} ${storage.name} ${placeKey(object.place)}`;
    found.set(id, object);
    return {
      id,
      dtype: storage.layout.dtype,
      shape: object.shape,
      slices: [],
      bytes: object.array.size * storage.layout.itemBytes,
    };
  });
}

/** What a rank has to say of a call: its error, and on rank 0 the arrays in its result. */
interface Outcome {
  thrown?: Thrown;
  ids: string[];
}

async function gatherOutcomes(call: Call, own: Outcome, inStep: boolean): Promise<(readonly [Outcome, boolean])[]> {
  await call.combine({ flag: !inStep || !!own.thrown || own.ids.length > 0 });
  return call.flagged ? call.allgather([own, inStep] as const) : [[{ ids: [] }, true]];
}

/**
 * A rank that threw meets the others in whatever collective they wait in, which fails. It repeats this collective until
 * every other rank has left the call.
 */
async function endOfCall(world: Team, own: Outcome): Promise<{ all: Outcome[]; inStep: boolean }> {
  for (let inStep = true; ; inStep = false) {
    try {
      await world.job.settle();
      const all = await asleep(world, () =>
        world.enter('the end of the call', (call) => gatherOutcomes(call, own, inStep)),
      );
      return { all: all.map(([one]) => one), inStep: all.every(([, first]) => first) };
    } catch (error) {
      world.runtime.check();
      if (!(error instanceof MismatchError)) throw error;
    }
  }
}

/** Clears away what a call that ended at different points on different ranks has left. */
async function startClean(world: Team): Promise<void> {
  const { job, runtime } = world;
  const entered = Math.max(...[...job.teams.values()].map((team) => team.collectivesEntered));
  const own = { entered, windows: job.newWindows as Map<string, readonly number[]> };
  const all = await world.enter('the end of a failed call', (call) => call.allgather(own));
  job.restart(1 + Math.max(...all.map((one) => one.entered)));
  for (const [name, members] of all.flatMap(({ windows }) => [...windows]))
    if (members.some((member) => !all[member].windows.has(name))) runtime.endpoint?.windows.forget(name);
}

async function answer(world: Team, request: Message<Request>): Promise<Message<Reply>> {
  for (const id of request.head.dropped) kept.delete(id);
  if (request.head.dropped.length) collectGarbage();
  calls++;
  world.job.newWindows = new Map();
  const found = new Map<string, Section>();
  let [payload, own]: [Payload<ArrayReference>, Thrown | undefined] = [wrapResult(world, undefined, found), undefined];
  try {
    payload = wrapResult(world, await obey(world, request), found);
  } catch (error) {
    world.runtime.check();
    // Other ranks may be waiting for them.
    world.job.locks.releaseAll();
    own = { error: sendable(error), rank: world.rank, host: hostname() };
    // Should the others never come to the end of the call, the application still learns the cause.
    report({
      type: 'thrown',
      ...own,
      error: { ...own.error, message: own.error.message.slice(0, 2 ** 14), stack: own.error.stack?.slice(0, 2 ** 14) },
    });
  }
  const { all, inStep } = await endOfCall(world, { thrown: own, ids: world.rank ? [] : [...found.keys()] });
  const errors = all.flatMap(({ thrown }) => thrown ?? []);
  if (errors.length || !inStep) await startClean(world);
  for (const id of errors.length ? [] : all[0].ids) if (found.has(id)) kept.set(id, found.get(id) as Section);
  const thrown = errors.find(({ error }) => error.name !== 'MismatchError') ?? errors.at(0);
  return { head: { thrown }, payload: thrown ? wrapResult(world, undefined, found) : payload };
}

async function serve(world: Team): Promise<void> {
  const line = world.rank === 0 ? new Socket({ fd: CALLS_FD }) : undefined;
  const close: Message<Request> = {
    head: { type: 'close', dropped: [] },
    payload: wrap<ArrayReference>([], () => undefined),
  };
  let [next, ended] = [deferred<Message<Request>>(), false];
  line
    ?.on(
      'data',
      messageParser<Request>((request) => next.resolve(request)),
    )
    .on('error', () => {});
  line?.on('close', () => ((ended = true), next.resolve(close)));
  for (;;) {
    const own = line && (ended ? close : await next.promise);
    next = deferred();
    // While a call runs, the open line must not hide that this rank has nothing to do but wait.
    line?.unref();
    const request = await share(world, own);
    if (request.head.type === 'close') return;
    const reply = await answer(world, request);
    if (line) await writeMessage(reply, (bytes) => new Promise((resolve) => line.ref().write(bytes, () => resolve())));
  }
}

// The application reports failures, so a rank just ends. Timers that the module left must not keep it.
await spmd(serve).catch(() => process.exit(1));
process.exit(0);
