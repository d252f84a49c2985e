// A command list, as the executor reads it. Commands are stretches of doubles. They name memories by their places in the
// list's table, and count offsets and strides in those memories' numbers.
import { defineConstants, defineEnum, defineStruct } from './define.js';

export const KIND = defineEnum('kind', [
  'end',
  'loop',
  'copy',
  'product',
  'sweep',
  'algebra',
  'meet',
  'locate',
  'send',
  'receive',
  'wait',
  'stopIf',
  'call',
]);

/** Every command starts so. In an `algebra`, a request of src/device/cpu/algebra.c follows. `next` is the place of the one that follows it. */
const HEAD = ['kind', 'next'] as const;
export const COMMAND = defineStruct('command', 'double', HEAD);

/** Its tiles follow. `code` is a compiled function or an interpreter's program, or 0 if JavaScript must run it. */
export const LOOP = defineStruct('loopCommand', 'double', [
  ...HEAD,
  'code',
  'isProgram',
  'axes',
  'args',
  'tiles',
  'script',
]);

/** Its dimensions follow, the outermost first. An item is `parts` numbers. */
export const COPY = defineStruct('copyCommand', 'double', [
  ...HEAD,
  'dst',
  'dstAt',
  'src',
  'srcAt',
  'numberBytes',
  'parts',
  'dims',
  'isThreaded',
]);
export const COPY_DIM = defineStruct('copyDim', 'double', ['count', 'dst', 'src']);

/** A `PRODUCT` follows, whose sides say where they start in bytes from the start of these memories. */
defineStruct('productCommand', 'double', [...HEAD, 'c', 'a', 'b']);

/** Runs a program of a transform's kernels `count` times, with a step added to each of its three operands. All are addresses. */
export const SWEEP = defineStruct('sweepCommand', 'double', [
  ...HEAD,
  'program',
  'src',
  'dst',
  'index',
  'count',
  'srcStep',
  'dstStep',
  'indexStep',
]);

/** `firstFault` takes a pair whose first number is not 0, from the lowest rank that has one. `pivot` takes the better `CANDIDATE`. */
export const MERGE = defineEnum('merge', ['sum', 'product', 'min', 'max', 'firstFault', 'pivot']);

/**
 * A rank's offer for a pivot. Its row follows, and then the row that it would be swapped with, if it `hasTop`. The greater size
 * wins, NaN above all, and of equals the lower index.
 */
export const CANDIDATE = defineStruct('pivotCandidate', 'double', ['size', 'index', 'hasTop']);

/**
 * All ranks of a team meet, and merge `length` numbers of 8 bytes. It is left out if the double at the address `onlyIf`
 * is 0. `made` counts the steps of `schedule` that are done. The head of its messages follows.
 */
export const MEET = defineStruct('meetCommand', 'double', [
  ...HEAD,
  'schedule',
  'steps',
  'made',
  'onlyIf',
  'memory',
  'length',
  'merge',
  'areIntegers',
  'step',
  'headBytes',
]);
export const ACTION = defineEnum('action', ['skip', 'send', 'take', 'mergeLower', 'mergeHigher']);
export const MEET_STEP = defineStruct('meetStep', 'double', ['action', 'route']);

/**
 * A memory of another rank starts at `arena` plus the double at the address `announced`. If `entry` is an address, the
 * double there gains that start, counted in numbers.
 */
export const LOCATE = defineStruct('locateCommand', 'double', [
  ...HEAD,
  'memory',
  'arena',
  'announced',
  'entry',
  'numberBytes',
]);

/** A send or a receive of the first `bytes` of a memory. The head of the message follows. A receive only says what is expected. */
export const MESSAGE = defineStruct('messageCommand', 'double', [
  ...HEAD,
  'route',
  'peer',
  'tag',
  'memory',
  'bytes',
  'moreFollows',
  'isDone',
  'headBytes',
]);

/** `subject` is the place of a receive to complete, the address of a double that stops the list unless it is 0, or a call's number. */
export const UNARY = defineStruct('unaryCommand', 'double', [...HEAD, 'subject']);

/** Why the executor has stopped, if not for the command's own sake. */
export const TROUBLE = defineEnum('trouble', ['none', 'outOfBounds', 'outOfMemory', 'backlog', 'otherBytes']);

/**
 * One run of a list, from the command `at`, where it also leaves the place at which it stopped. Without `patience`, in
 * seconds for each message, it stops at any message. With trouble, `route` is the one that had it.
 */
export const RUN = defineStruct('listRun', 'double', [
  'commands',
  'at',
  'addresses',
  'lengths',
  'patience',
  'waitedSeconds',
  'inbox',
  'messagesSent',
  'bytesSent',
  'trouble',
  'route',
  'otherBytes',
]);

/** The most that native code reads from a stream at once. */
export const INBOX = defineConstants('inbox', { bytes: 2 ** 18 + 2 ** 10 });
