import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Receiver } from 'ws';
import { recordBytes, RecordSpace } from '../../../src/transport/records.js';
import { FrameReader, ReceiveBuffer, writeLead } from '../../../src/transport/websocket/links/frames.js';
import { diallerSide, HandshakeError, listenerSide } from '../../../src/transport/websocket/links/handshake.js';
import { headerAt, headOf } from '../../../src/transport/websocket/links/link.js';
import { oneRun } from '../../../src/transport/runs.js';
import { checkBox, checkHeader, ProtocolError } from '../../../src/transport/protocol.js';

const holds = (numRuns, ...parts) => fc.assert(fc.property(...parts), { seed: 20261224, numRuns });
const edits = fc.array(fc.tuple(fc.nat(400), fc.nat(255)), { minLength: 1, maxLength: 4 });
const edited = (bytes, changes) =>
  changes.reduce((b, [at, value]) => b.with(at % b.length, value), new Uint8Array(bytes));
const frame = (size, masked) =>
  Buffer.concat([headOf(['message', 0, 'tag', size], size, masked), Buffer.alloc(size, size), Buffer.alloc(-size & 7)]);
const payloadAt = (space, at) => space.bytes.subarray(space.payloadStartAt(at)).subarray(0, space.payloadBytesAt(at));
const readerOf = (masked, take, divert) =>
  new FrameReader(masked, { record: (space, at) => take(headerAt(space, at), payloadAt(space, at)), divert });
const recordReader = (masked, take) =>
  new FrameReader(masked, { record: (space, at) => space.markAt(at) || space.read(at, 1, take) });

/** What `parse` returns, or nothing if it throws the expected kind of error. */
function refusedOr(Kind, parse) {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof Kind)) throw error;
  }
}

test('frames survive any splitting, and ws reads them as binary messages', () =>
  holds(
    200,
    fc.array(fc.oneof(fc.nat(200), fc.nat(70_000)), { maxLength: 5 }),
    fc.integer({ min: 1, max: 90_000 }),
    fc.boolean(),
    (sizes, piece, masked) => {
      const [bytes, seen] = [Buffer.concat(sizes.map((size) => frame(size, masked))), []];
      const reader = readerOf(masked, (header, payload) =>
        seen.push(Buffer.alloc(header[3], header[3]).equals(payload) && header[3]),
      );
      for (let at = 0; at < bytes.length; at += piece) reader.feed(bytes.subarray(at, at + piece));
      expect(seen).toEqual(sizes);
      let messages = 0;
      new Receiver({ isServer: masked }).on('message', (_, binary) => (messages += binary)).write(bytes);
      expect(messages).toBe(sizes.length);
    },
  ));

test('frames whose payload is diverted to one buffer or two arrive whole, wherever the reads end', () =>
  holds(
    100,
    fc.array(fc.oneof(fc.nat(99), fc.nat(300_000)), { maxLength: 4 }),
    fc.integer({ min: 1, max: 50_000 }),
    (sizes, piece) => {
      const [bytes, seen] = [Buffer.concat(sizes.map((size) => frame(size, true))), []];
      const note = (payload) =>
        seen.push(Buffer.alloc(payload.length, payload.length).equals(payload) && payload.length);
      const divert = (space, at) => {
        const place = Buffer.alloc(space.payloadBytesAt(at));
        const cut = place.length % 3 && place.length % 9001;
        const last = new ReceiveBuffer(oneRun(place.subarray(cut)), () => note(place));
        return cut ? new ReceiveBuffer(oneRun(place.subarray(0, cut)), () => {}, last) : last;
      };
      const reader = readerOf(true, (_, payload) => note(payload), divert);
      for (let at = 0; at < bytes.length; at += piece + 99) reader.feed(bytes.subarray(at, at + piece + 99));
      expect(seen).toEqual(sizes);
    },
  ));

function connectionFrame(size, masked) {
  const [space, tag] = [new RecordSpace(new ArrayBuffer(size + 128), 0, (size + 128) & -8), size % 2 ? 'tag' : -size];
  const lead = writeLead(space, recordBytes(tag, size), masked);
  space.writePayload(space.writeHead(lead, size, tag, size), Buffer.alloc(size, size));
  return space.bytes.subarray(0, lead + recordBytes(tag, size));
}

test("a connection's frames survive any splitting, and ws reads them as binary messages", () =>
  holds(
    200,
    fc.array(fc.oneof(fc.nat(200), fc.integer({ min: 65_400, max: 65_600 })), { maxLength: 5 }),
    fc.integer({ min: 1, max: 90_000 }),
    fc.boolean(),
    (sizes, piece, masked) => {
      const [bytes, seen] = [Buffer.concat(sizes.map((size) => connectionFrame(size, masked))), []];
      const note = (_, number, tag, payload) =>
        seen.push([Buffer.alloc(number, number).equals(payload) && number, tag]);
      const reader = recordReader(masked, note);
      for (let at = 0; at < bytes.length; at += piece) reader.feed(bytes.subarray(at, at + piece));
      expect(seen).toEqual(sizes.map((size) => [size, size % 2 ? 'tag' : -size]));
      let messages = 0;
      new Receiver({ isServer: masked }).on('message', (_, binary) => (messages += binary)).write(bytes);
      expect(messages).toBe(sizes.length);
    },
  ));

test("a connection's damaged frames give records or a protocol error", () => {
  let refused = 0;
  holds(5000, fc.nat(40), edits, fc.boolean(), (size, changes, masked) => {
    const reader = recordReader(masked, () => {});
    if (!refusedOr(ProtocolError, () => reader.feed(edited(connectionFrame(size, masked), changes)) ?? true)) refused++;
  });
  expect(refused).toBeGreaterThan(500);
});

test('damaged frames give checked headers or a protocol error', () => {
  let refused = 0;
  holds(20_000, fc.nat(200), edits, fc.boolean(), (size, changes, masked) => {
    const reader = readerOf(masked, (header) => checkHeader(header));
    if (!refusedOr(ProtocolError, () => reader.feed(edited(frame(size, masked), changes)) ?? true)) refused++;
  });
  expect(refused).toBeGreaterThan(5000);
});

const listing = {
  gpus: [],
  rank: 1,
  host: 'a',
  network: 'n',
  addresses: ['127.0.0.1'],
  port: 80,
  pipe: '',
  coreSet: '0',
  eagerBytes: 0,
  transport: 'websockets',
};
const SOUND_HEADERS = [
  ['join', listing],
  ['directory', [listing, listing]],
  ['abort', { kind: 'rank', rank: 1, host: 'a', message: 'why' }],
  ['message', 0, 'tag', 10],
  ['ready', 'key'],
  ['data', 'key', [[0, 8, 2, 8, 8]], '', false],
  ['placed', 'key'],
  ['update', 1, 'array', [2], 'sum', 3, true],
  ['put', 1, 'array', [2, 5, 1, 3], 'max', 64],
  ['get', 1, 'array', [2], [[0, 0]]],
  ['lock', 1, 'name'],
  ['unlock', 'name'],
  ['arrived', 1, 'team', 5],
  ['reply', 1, ''],
  ['drop', 'array'],
  ['unregister', 'array'],
  ['poll', 1],
  ['status', 1, 'barrier()', 4, 4, 0],
];

/** The way to each value within a header, at any depth. */
const pathsIn = (value) =>
  typeof value === 'object'
    ? Object.keys(value).flatMap((key) => [[key], ...pathsIn(value[key]).map((path) => [key, ...path])])
    : [];

test.each(SOUND_HEADERS)('a %s header is refused when any one value in it is spoilt', (...header) => {
  expect(checkHeader(header)).toBe(header);
  expect(() => checkHeader([...header, 0])).toThrow(ProtocolError);
  expect(() => checkHeader(header.slice(0, -1))).toThrow(ProtocolError);
  for (const path of pathsIn(header)) {
    const sound = path.reduce((value, key) => value[key], header);
    // A message that is being relayed has no number.
    const mayBeNull = header[0] === 'message' && path[0] === '1';
    const ofAnotherType = fc
      .anything()
      .filter((value) => typeof value !== typeof sound && !(mayBeNull && value === null));
    const nearMisses = { number: [0.5, NaN, 2 ** 53], string: ['x'.repeat(2 ** 16 + 1)] }[typeof sound] ?? [null];
    holds(30, fc.oneof(ofAnotherType, fc.constantFrom(...nearMisses)), (spoilt) => {
      const copy = structuredClone(header);
      path.slice(0, -1).reduce((value, key) => value[key], copy)[path.at(-1)] = spoilt;
      expect(() => checkHeader(copy), path.join('.')).toThrow(ProtocolError);
    });
  }
});

test('negative counts and unknown names are refused', () => {
  for (const kind of ['data', 'put', 'get', 'directory', 'poll', '__proto__', 'eval'])
    holds(400, fc.array(fc.anything()), (fields) => {
      expect(() => checkHeader([kind, -1, ...fields])).toThrow(ProtocolError);
    });
});

test('a box is accepted exactly when all of its items lie inside the array', () => {
  const dim = fc.tuple(
    fc.integer({ min: 0, max: 4 }),
    fc.constant(0),
    fc.integer({ min: -8, max: 8 }).map((n) => 4 * n),
  );
  holds(5000, fc.integer({ min: -4, max: 40 }), fc.array(dim, { maxLength: 3 }), (start, dims) => {
    const offsets = dims.reduce(
      (all, [count, , step]) => all.flatMap((at) => Array.from({ length: count }, (_, i) => at + i * step)),
      [4 * start],
    );
    const inside =
      offsets.length > 0 &&
      offsets.every((at) => at >= 0 && at <= 120 && at % 8 === 0) &&
      dims.every(([, , step]) => step % 8 === 0);
    expect(Boolean(refusedOr(ProtocolError, () => checkBox([0, 4 * start, ...dims.flat()], 'dst', 8, 128)))).toBe(
      inside,
    );
  });
});

const identity = (rank, other = {}) => ({ rank, size: 4, job: 'job', secret: 'sixteen or more letters', ...other });

test('both ends prove the secret without sending it, and a proof serves once', () => {
  const listener = listenerSide(identity(0));
  const dialler = diallerSide(identity(2), 0, listener.challenge);
  const { peer, answer } = listener.admit(dialler.response);
  dialler.confirm(answer);
  expect(peer).toBe(2);
  expect(listener.challenge + dialler.response + answer).not.toContain('sixteen');
  expect(() => listenerSide(identity(0)).admit(dialler.response)).toThrow(/secret/);
  expect(() => diallerSide(identity(2), 0, listener.challenge).confirm(answer)).toThrow(/secret/);
  expect(() => dialler.confirm(dialler.response)).toThrow(/secret/);
  for (const other of [{ secret: 'another long secret' }, { job: 'other' }, { size: 5 }])
    expect(() => listener.admit(diallerSide(identity(2, other), 0, listener.challenge).response)).toThrow(/secret/);
});

test('protocol versions refuse each other by name', () => {
  const later = JSON.stringify({ panarray: 9, nonce: 'x' });
  expect(() => diallerSide(identity(1), 0, later)).toThrow('protocol version 9 met protocol version 8');
  expect(() => listenerSide(identity(0)).admit(later)).toThrow('protocol version 9 met protocol version 8');
});

test('no damaged or invented response is admitted', () =>
  holds(5000, edits, fc.oneof(fc.json(), fc.string()), (changes, invented) => {
    const listener = listenerSide(identity(0));
    const { response } = diallerSide(identity(1), 0, listener.challenge);
    const damaged = Buffer.from(edited(Buffer.from(response), changes)).toString();
    if (damaged !== response) expect(() => listener.admit(damaged)).toThrow(HandshakeError);
    expect(() => listener.admit(invented)).toThrow(HandshakeError);
    expect(() => diallerSide(identity(1), 0, invented)).toThrow(HandshakeError);
  }));
