// What the addon's sockets take and give.
import { defineConstants, defineEnum } from './define.js';

/** What a call gives in place of a count. */
export const OUTCOME = defineConstants('', { ended: -1, undecryptable: -2, declined: -3 });
export const SEND_FLAG = defineConstants('', { moreFollows: 1, onlyIfIdle: 2 });
/** These are libuv's. */
export const EVENT = defineConstants('', { readable: 1, writable: 2 });
export const ORDER = defineEnum('order', ['stopReading', 'read', 'write', 'close', 'hold', 'letGo']);
