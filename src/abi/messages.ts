// How small messages lie in rings and frames, and what native code knows of the way to a rank.
import { defineConstants, defineStruct } from './define.js';

/** The start of a record. A numeric tag follows as a double, and then a tag of text and the payload, each padded to 8 bytes. */
export const RECORD = defineStruct('recordHead', 'int32_t', ['number', 'tagBytes', 'payloadBytes', 'spare']);
/** `tagBytes` of a numeric tag, and of a record which says that the next is at the ring's start. */
export const SPECIAL_TAG_BYTES = defineConstants('tagBytes', { numeric: -1, wrap: -2 });
defineConstants('record', { headerBytes: 4 * RECORD.length + 8 });

/** In 32-bit words. What different processes write lies in different cache lines. */
export const INBOX_WORD = defineConstants('inboxWord', { bell: 0, asleep: 32, firstRing: 64 });
/** `knownTail` is the tail as the sender last saw it. Reading it anew would take its cache line from the owner. */
export const RING_WORD = defineConstants('ringWord', { head: 0, knownTail: 1, tail: 32, next: 64 });

/** `numbers` holds two 32-bit counts: of the messages sent, and of those received. The rest are addresses, or 0. */
export const ROUTE = defineStruct('route', 'double', [
  'numbers',
  'peer',
  'inbox',
  'ringOut',
  'recordsOut',
  'ringIn',
  'recordsIn',
  'ringBytes',
  'bellFd',
  'stream',
  'isMasked',
  'counts',
  'fabricSend',
  'fabricFind',
  'fabricDrop',
]);
