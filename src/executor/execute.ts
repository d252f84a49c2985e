// Runs a command list as far as it can without waiting. The addon does that in one call. Loops in JavaScript or on the
// threads come back here, and so does every command where there is no addon.
import { COMMAND, COPY, COPY_DIM, INBOX, KIND, LOOP, MESSAGE, RUN, TROUBLE, UNARY } from '../abi/commands.js';
import { tileWidth } from '../compiler/loops/nest.js';
import { copyBoxes } from '../device/access.js';
import { addressOf } from '../memory/memory.js';
import { FIELD, statusBlock } from '../memory/status-block.js';
import { MemoryError } from '../support/errors.js';
import { times } from '../support/lists.js';
import type { CommandList } from './list.js';

/** What carries a list's messages where the executor has trouble with them. */
export interface Carrier {
  noteBacklog: (peer: number) => void;
  /** Bytes that were read from a stream in place of the expected record, or a negative outcome. */
  takeOther: (peer: number, other: Uint8Array | number) => void;
}

const inbox = new Uint8Array(INBOX.bytes);
const { at: FIELDS } = RUN;

/** Lets the executor send and take messages itself, and wait so long for each. With 0 it stops at them. */
export function setPatience({ run }: CommandList, seconds: number): void {
  run[FIELDS.patience] = seconds;
  if (run[FIELDS.inbox] !== 0) return;
  run[FIELDS.inbox] = addressOf(inbox);
  run[FIELDS.waitedSeconds] = addressOf(statusBlock.numbers) + 8 * FIELD.waitedSeconds;
}

function handleTrouble({ run }: CommandList, carrier?: Carrier): void {
  const trouble = run[FIELDS.trouble];
  const otherBytes = run[FIELDS.otherBytes];
  run[FIELDS.trouble] = run[FIELDS.otherBytes] = 0;
  if (trouble === TROUBLE.outOfBounds) throw new RangeError('A command reaches outside its memory');
  if (trouble === TROUBLE.outOfMemory)
    throw new MemoryError('The system refused the memory for a loop. Free some arrays.');
  if (trouble === TROUBLE.backlog) carrier?.noteBacklog(run[FIELDS.route]);
  else carrier?.takeOther(run[FIELDS.route], otherBytes > 0 ? inbox.subarray(0, otherBytes) : otherBytes);
}

function runLoop(list: CommandList, at: number): void {
  const { words } = list;
  const { program, starts } = list.scripts[words[at + LOOP.at.script]];
  const width = tileWidth(words[at + LOOP.at.axes], words[at + LOOP.at.args]);
  const table = {
    tiles: words.subarray(at + LOOP.length, words[at + COMMAND.at.next]),
    width,
    starts: Float64Array.from(starts ?? [0, words[at + LOOP.at.tiles]]),
  };
  program.onHost?.(table, list.loopMemories(), starts !== undefined);
}

function runCopy(list: CommandList, at: number): void {
  const { words } = list;
  const field = (name: keyof typeof COPY.at): number => words[at + COPY.at[name]];
  const bytes = field('numberBytes');
  const dims = times(field('dims'), (d) => {
    const [count, dst, src] = words.subarray(at + COPY.length + d * COPY_DIM.length);
    return { count, dst: dst * bytes, src: src * bytes };
  });
  const box = { dst: field('dstAt') * bytes, src: field('srcAt') * bytes, dims };
  copyBoxes(list.memoryOf(field('dst')), list.memoryOf(field('src')), [box], bytes * field('parts'));
}

export const skipCommand = (list: CommandList): void => void (list.at = list.words[list.at + COMMAND.at.next]);

/** The double at an address within the list's own memory. */
export const doubleAt = (list: CommandList, address: number): number =>
  list.doubles[(address - list.scratchAddress) / 8];

/**
 * Gives the kind of the command at which the list has stopped, which is `list.at`: its end, a `stopIf`, or one that needs
 * a message. A call that has to wait gives its promise instead, and the list goes on behind it.
 */
export function advance(list: CommandList, carrier?: Carrier): number | Promise<unknown> {
  const { run, words, runNatively } = list;
  for (;;) {
    if (runNatively) {
      run[FIELDS.at] = list.at;
      runNatively();
      list.at = run[FIELDS.at] | 0;
      if (run[FIELDS.trouble] !== TROUBLE.none) {
        handleTrouble(list, carrier);
        run[FIELDS.patience] = 0;
        continue;
      }
    }
    const { at } = list;
    const kind = words[at + COMMAND.at.kind] | 0;
    if (kind === KIND.end || kind === KIND.meet || kind === KIND.send) return kind;
    const subject = words[at + UNARY.at.subject];
    if (kind === KIND.wait && !words[subject + MESSAGE.at.isDone]) return kind;
    if (kind === KIND.stopIf && doubleAt(list, subject)) return kind;
    skipCommand(list);
    if (kind === KIND.loop) runLoop(list, at);
    else if (kind === KIND.copy) runCopy(list, at);
    else if (kind === KIND.call) {
      const working = list.calls[subject]();
      if (working) return working;
    }
  }
}
