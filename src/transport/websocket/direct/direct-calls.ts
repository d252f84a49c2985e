// Updates of elements as they travel and are applied. On a direct connection a call is one record, whose tag names the window.
// The owner applies it at once or declines it, and the caller then sends it by the link, where it can wait.
import { updateAt } from '../../../device/access.js';
import { suits, UPDATES, valuesOf, type Update } from '../../../device/updates.js';
import { isOnHost } from '../../../memory/memory.js';
import { itemBytesOf } from '../../../memory/items.js';
import { ProtocolError } from '../../protocol.js';
import { isAsFarAs } from '../../shared/window-header.js';
import type { Window } from '../../transport.js';
import type { ElementUpdates } from '../progress/commands.js';
import { NO_PAYLOAD } from '../links/link.js';

/** An answer's number. */
export const DECLINED_CALL = 0;
export const SERVED_CALL = 1;
/** A call starts with six doubles: the version, a fill's collectives and count, the update, the count, and whether it fetches. */
export const CALL_HEADER_BYTES = 48;

export type WindowFinder = (name: string) => Window | undefined;

/** The payload is `count` byte offsets, then the values. Returns the reply's payload. */
export function applyUpdate(
  { item, memory }: Window,
  update: Update,
  count: number,
  fetch: boolean,
  payload: Uint8Array,
): Uint8Array {
  const itemBytes = itemBytesOf(item);
  if (!suits(update, item) || payload.length !== count * (8 + valuesOf(update) * itemBytes))
    throw new ProtocolError(`a malformed '${update}'`);
  const offsets = new Float64Array(payload.buffer, payload.byteOffset, count);
  for (const offset of offsets) {
    if (!(offset >= 0 && offset + itemBytes <= memory.byteLength && offset % itemBytes === 0))
      throw new ProtocolError(`offset ${offset} in an array of ${memory.byteLength} bytes`);
  }
  const old = fetch ? new Uint8Array(count * itemBytes) : undefined;
  updateAt(memory, item, update, offsets, payload.subarray(8 * count), old);
  return old ?? NO_PAYLOAD;
}

/** Writes the header into the room that the updates leave for it. */
export function callOf({ target: { version, fill }, update, count, fetch, bytes }: ElementUpdates): Uint8Array {
  const header = new Float64Array(bytes.buffer, bytes.byteOffset, CALL_HEADER_BYTES / 8);
  header[0] = version;
  header[1] = fill?.collectives ?? 0;
  header[2] = fill?.count ?? 0;
  header[3] = UPDATES.indexOf(update);
  header[4] = count;
  header[5] = Number(fetch);
  return bytes;
}

/** The answer's payload, or nothing if the call must wait. */
export function answerCall(find: WindowFinder, name: string, call: Uint8Array): Uint8Array | undefined {
  const header =
    call.length >= CALL_HEADER_BYTES && new Float64Array(call.buffer, call.byteOffset, CALL_HEADER_BYTES / 8);
  if (!header || !UPDATES[header[3]] || !Number.isInteger(header[4])) throw new ProtocolError('a malformed call');
  const window = find(name);
  if (!window || !isOnHost(window.memory) || !isAsFarAs(window.versioned, header[0], header[1], header[2]))
    return undefined;
  return applyUpdate(window, UPDATES[header[3]], header[4], header[5] === 1, call.subarray(CALL_HEADER_BYTES));
}
