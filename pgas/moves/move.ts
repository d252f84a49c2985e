// Plans a redistribution, or finds its plan, and runs it as one step of a collective. Everything in this folder that moves
// data ends here. Begin with gmove.ts. storage.ts holds an array's memory, and queue.ts orders the calls on it.
import type { Call, Membership } from '../../src/comm/call.js';
import type { ExchangeTimes } from '../../src/comm/exchange/clock.js';
import { dropEagerMessages, prepareExchange, sendEagerMessages } from '../../src/comm/exchange/eager.js';
import { runExchange } from '../../src/comm/exchange/run.js';
import type { ScheduleName } from '../../src/comm/exchange/schedules.js';
import {
  checkExchangeOptions,
  chooseSettings,
  DIRECT,
  type ExchangeOptions,
  isAlwaysDirect,
} from '../../src/comm/exchange/settings.js';
import type { Exchange, ExchangeArguments } from '../../src/comm/exchange/types.js';
import type { Runtime } from '../../src/comm/runtime.js';
import { copyBoxes } from '../../src/device/access.js';
import { deviceOf } from '../../src/device/devices.js';
import type { Update } from '../../src/device/updates.js';
import { itemsIn, packedInTurn } from '../../src/memory/box.js';
import { itemBytesOf } from '../../src/memory/items.js';
import { isOnHost, type Memory, overlap } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { Cache, memoize } from '../../src/support/cache.js';
import { product, sum } from '../../src/support/lists.js';
import { type Dtype, ITEMS } from '../layout/dtypes.js';
import { type Place, placeKey, shapeOf } from '../layout/place.js';
import { type Assignment, planExchange, planSends } from '../layout/planner.js';
import { bandCalls, checkConsumer, type Consumer, type Cuts, cutUp, type Producer, weightOf } from './overlap.js';
import type { Operand } from './view.js';

export interface MoveReport {
  schedule: ScheduleName;
  /** Copying data within this rank, into frames and out of them. */
  packSeconds: number;
  /** The rest of the time spent waiting for the exchange. */
  waitSeconds: number;
}

interface Plan {
  exchange: Exchange;
  dense?: boolean;
  cuts: Cuts;
}

export interface MoveOptions extends ExchangeOptions {
  /** Computes the source tile by tile while earlier tiles travel. */
  producer?: Producer;
  /** Takes the destination band by band while later bands travel. */
  consumer?: Consumer;
}

export interface MoveSettings extends MoveOptions {
  update?: Update;
  /** Whether the two sides share no byte, even if they share an array. */
  disjoint?: boolean;
  /** The ranks' agreement, if the move starts before it. */
  agreed?: Promise<unknown>;
  /** Whether its eager messages have left ahead of it. */
  posted?: boolean;
}

/** Several assignments between the same two memories. A producer or a consumer needs a single one. */
export interface Moves {
  dtype: Dtype;
  dst: Memory;
  src: Memory;
  assignments: readonly Assignment[];
  /** Whether a side that this rank may have no part in is on a GPU. */
  staged?: boolean;
}

const isStaged = ({ dst, src, staged }: Moves): boolean => staged ?? (!isOnHost(dst) || !isOnHost(src));

const plansOf = memoize((_: Runtime) => new Cache<Plan>(512));
const keysInto = memoize((dst: Place) => keysAfter(placeKey(dst)));
/** Made apart from the destination, which it must not keep alive. */
const keysAfter = (dstKey: string): ((src: Place) => string) => memoize((src) => `${dstKey}<${placeKey(src)}`);
const keyOf = ({ dst, src }: Assignment): string => keysInto(dst)(src);

function planFor(runtime: Runtime, assignments: readonly Assignment[], dtype: Dtype): Plan {
  return plansOf(runtime).get(
    assignments.length === 1 ? keyOf(assignments[0]) : assignments.map(keyOf).join('|'),
    () => {
      runtime.stats.plansBuilt++;
      return { exchange: planExchange(assignments, runtime.rank, ITEMS[dtype]), cuts: new Cache(4) };
    },
    ({ exchange }) => weightOf([exchange]),
  );
}

/** This rank's boxes of a move, if they are few enough to go in eager messages alone. */
export function eagerExchangeOf(runtime: Runtime, assignment: Assignment, dtype: Dtype): Exchange | undefined {
  const { exchange } = planFor(runtime, [assignment], dtype);
  return prepareExchange(runtime, exchange).routes ? undefined : exchange;
}

/** Copies what this rank sends into new memory, so that the move may overwrite its own source. */
function detach({ item, local, sends, receives }: Exchange, src: Memory): { exchange: Exchange; copy: Segment } {
  const itemBytes = itemBytesOf(item);
  const boxes = [...local, ...sends.flatMap((part) => part.boxes)];
  const copy = deviceOf(src).allocate(itemsIn(boxes) * itemBytes);
  copyBoxes(copy, src, packedInTurn(boxes, 'dst', itemBytes), itemBytes, false);
  const fromCopy = packedInTurn(boxes, 'src', itemBytes);
  const exchange = {
    item,
    local: fromCopy.splice(0, local.length),
    sends: sends.map((part) => ({ peer: part.peer, boxes: fromCopy.splice(0, part.boxes.length) })),
    receives,
  };
  return { exchange, copy };
}

function settingsFor(
  team: Membership,
  plan: Plan,
  moves: Moves,
  settings: MoveSettings,
): ReturnType<typeof chooseSettings> {
  const { update = 'replace', agreed } = settings;
  const { assignments } = moves;
  if (agreed || update !== 'replace' || isStaged(moves)) return DIRECT;
  const options = checkExchangeOptions(settings);
  if (isAlwaysDirect(team, options)) return Object.assign(options, { schedule: 'direct' as const });
  const items = sum(assignments.map(({ src }) => product(shapeOf(src))));
  const isDense = (): boolean => (plan.dense ??= 2 * planSends(assignments, team.members[0]).length > team.size);
  return chooseSettings(team, options, items * itemBytesOf(plan.exchange.item), isDense);
}

/** A move whose two sides share memory. It has no overlap with computing, since its whole source is first set aside. */
async function exchangeThroughCopy(
  team: Membership,
  plan: Plan,
  args: ExchangeArguments,
  assignment: Assignment,
  { producer, consumer }: MoveOptions,
): Promise<ExchangeTimes> {
  producer?.ranges.forEach((_, tile) => producer.produce(tile));
  const { exchange, copy } = detach(plan.exchange, args.src);
  const times = await runExchange(team, exchange, { ...args, src: copy });
  copy.release();
  for (const consume of consumer ? bandCalls(assignment, consumer, team.runtime.rank) : []) consume();
  return times;
}

/** Resolves when this rank has sent and received its part. */
export async function moveAll(call: Call, moves: Moves, settings: MoveSettings = {}): Promise<MoveReport> {
  const { team } = call;
  const { runtime } = team;
  const { dtype, dst, src, assignments } = moves;
  const { update = 'replace', disjoint, agreed, producer, consumer } = settings;
  const [first] = assignments;
  if (consumer) checkConsumer(first, consumer);
  const tag = agreed ? call.earlyTag : call.nextTag();
  const posted = settings.posted ? call.earlyTag : undefined;
  const plan = planFor(runtime, assignments, dtype);
  // Awaiting only a real promise lets an early move reach the transport before the caller goes on computing.
  const choice = settingsFor(team, plan, moves, settings);
  const chosen = choice instanceof Promise ? await choice : choice;
  const args = { tag, posted, dst, src, update, agreed, settings: chosen, staged: isStaged(moves) };

  if (team.size > 1) runtime.stats.exchanges++;
  let times: ExchangeTimes;
  if (!disjoint && overlap(dst, src)) times = await exchangeThroughCopy(team, plan, args, first, settings);
  else {
    const cuts = (producer ?? consumer) && cutUp(first, runtime.rank, plan, producer, consumer);
    times = await runExchange(team, plan.exchange, cuts ? { ...args, ...cuts } : args);
  }
  return { schedule: args.settings.schedule, packSeconds: times.pack, waitSeconds: times.wait };
}

/** Sends the eager messages of a direct move before the ranks agree on its call. Their receivers place them only after that. */
export function postEagerMessages(call: Call, { dtype, src, assignments }: Moves): void {
  const { runtime } = call.team;
  sendEagerMessages(runtime, planFor(runtime, assignments, dtype).exchange, src, call.earlyTag, call.firstPartner);
}

/** A move that is all of its collective. Its eager messages travel with the agreement, and again if a put may have overtaken them. */
export async function agreeAndMove(
  call: Call,
  wrote: boolean,
  moves: Moves,
  options: Required<ExchangeOptions>,
): Promise<void> {
  const { runtime } = call.team;
  const early = isAlwaysDirect(call.team, options);
  if (early) postEagerMessages(call, moves);
  await call.combine({ flag: wrote });
  if (early && call.flagged)
    await dropEagerMessages(runtime, planFor(runtime, moves.assignments, moves.dtype).exchange, call.earlyTag);
  const { schedule, partners, chunkBytes, window } = options;
  await moveAll(call, moves, { schedule, partners, chunkBytes, window, posted: early && !call.flagged });
}

/** dst = src, as one step of a collective. */
export function move(call: Call, dst: Operand, src: Operand, settings?: MoveSettings): Promise<MoveReport> {
  const assignments = [{ dst: dst.place, src: src.place }];
  return moveAll(call, { dtype: dst.layout.dtype, dst: dst.memory, src: src.memory, assignments }, settings);
}
