import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { addressOf } from '../../../src/memory/memory.js';
import { addon } from '../../../src/support/addon.js';
import { ProtocolError } from '../../../src/transport/protocol.js';
import { ReceiveBuffer } from '../../../src/transport/websocket/links/frames.js';
import { Link } from '../../../src/transport/websocket/links/link.js';
import { keyedDial, secureAccept } from '../../../src/transport/websocket/links/secure-socket.js';
import { Stream } from '../../../src/transport/websocket/stream/stream.js';
import { forAll } from '../../support/draw.js';
import { folder } from '../../support/processes.js';

const SECRET = 'sixteen or more letters';

async function listening(kind, accept) {
  const server = createServer(
    { pauseOnConnect: true, allowHalfOpen: true },
    (socket) => (server.close(), accept(socket)),
  );
  await once(
    kind === 'a Unix socket' ? server.listen(join(folder(tmpdir()), 'socket')) : server.listen(0, '127.0.0.1'),
    'listening',
  );
  const address = server.address();
  return () =>
    connect({ allowHalfOpen: true, ...(address.port ? { port: address.port, host: '127.0.0.1' } : { path: address }) });
}

/** Both ends of a connection. `alter` stands between them, and sees all that the near end sends after the handshake. */
async function connected(kind, alter) {
  let [accepted, isShaken] = [null, false];
  const arrival = new Promise((resolve) => (accepted = resolve));
  let dial = await listening(kind, (raw) =>
    kind === 'TLS' ? secureAccept(raw, SECRET, accepted, () => {}) : accepted(raw),
  );
  const onward = dial;
  if (alter)
    dial = await listening(kind, (inner) => {
      const outer = onward().on('error', () => {});
      inner.on('data', (chunk) => outer.write(isShaken ? alter(chunk) : chunk)).on('end', () => outer.end());
      outer.pipe(inner.on('error', () => {}).resume());
    });
  const near = kind === 'TLS' ? keyedDial(dial(), SECRET) : dial();
  near.write('hello');
  const far = await arrival;
  await once(far.resume(), 'data');
  far._handle?.readStop();
  isShaken = true;
  return [near, far.pause()];
}

const quiet = { frame() {}, divert() {}, closed() {} };

/** The frames that come until the link closes, and its error. */
const read = (socket, divert = quiet.divert) =>
  new Promise((resolve) => {
    const frames = [];
    const link = new Link(0, socket, false, {
      frame: (_, header, payload) => frames.push([header[1], Buffer.from(payload)]),
      divert: (_, header, bytes) => divert(header[1], bytes, frames),
      closed: (_, error) => (link.end(), resolve({ frames, error })),
    });
  });

/** The oracle for runs. */
const gathered = (memory, spans) =>
  Buffer.concat(
    spans.flatMap(([offset, length, count, stride]) =>
      Array.from({ length: count }, (_, i) => memory.subarray(offset + i * stride, offset + i * stride + length)),
    ),
  );

describe.each(['TCP', 'a Unix socket', 'TLS'])('on %s', (kind) => {
  const memory = new Uint8Array(2 ** 21).map((_, i) => i % 251);

  test('frames arrive whole and in order, whether lent, copied, received in runs or given up', () =>
    forAll(3, async (draw) => {
      const [near, far] = await connected(kind);
      const link = new Link(1, near, true, quiet);
      const [expected, written] = [[], []];
      for (let frame = 0; frame < 50; frame++) {
        const spans = Array.from({ length: draw.oneOf([1, 3, 300]) }).map((_, __, { length }) => [
          draw.integer(2 ** 19, 2 ** 20),
          draw.integer(1, Math.floor(draw.oneOf([2 ** 10, 2 ** 18]) / length)),
          draw.integer(1, 4),
          draw.integer(-(2 ** 17), 2 ** 17),
        ]);
        const whole = gathered(memory, spans);
        const runs = {
          memory,
          spans: Float64Array.from(spans.flat()),
          bytes: whole.length,
          lent: draw.oneOf([true, false]),
        };
        link.send(['ready', `${frame}`], draw.oneOf([whole, runs, runs]), () => written.push(frame));
        expected.push(whole);
      }
      link.end();
      await sleep(kind === 'TLS' ? 0 : 10);
      const divert = (name, bytes, frames) => {
        if (name % 3 === 0) return undefined;
        const spans = [
          [7, 1000, Math.floor(bytes / 1000), 1009],
          ...(bytes % 1000 ? [[2 * bytes, bytes % 1000, 1, 0]] : []),
        ];
        const place = new Uint8Array(3 * bytes);
        const runs = { memory: place, spans: Float64Array.from(spans.flat()), bytes };
        const receiveBuffer = new ReceiveBuffer(runs, () => frames.push([name, gathered(place, spans)]));
        const giveUp = () =>
          frames.some(([other]) => other === name) || (receiveBuffer.abandon(), (expected[name] = null));
        if (name % 7 === 0) queueMicrotask(giveUp);
        return receiveBuffer;
      };
      const { frames, error } = await read(far, divert);
      expect([error, frames.map(([name, payload]) => [name, payload.equals(expected[name])])]).toEqual([
        undefined,
        expected.flatMap((payload, i) => (payload ? [[`${i}`, true]] : [])),
      ]);
      expect(written.toSorted((a, b) => a - b)).toEqual([...expected.keys()]);
    }));

  test('damaged bytes end the link or pass for frames, and under TLS never pass', () =>
    forAll(25, async (draw) => {
      const [at, flip] = [draw.oneOf([draw.integer(0, 60), draw.integer(0, 79_000)]), draw.integer(1, 255)];
      let seen = 0;
      const [near, far] = await connected(kind, (chunk) => {
        if (at >= seen && at < seen + chunk.length) chunk[at - seen] ^= flip;
        return ((seen += chunk.length), chunk);
      });
      const link = new Link(1, near, true, quiet);
      for (const bytes of [8, 40_000, 40_001]) link.send(['ready', 'key'], memory.subarray(0, bytes));
      link.end();
      const { frames, error } = await read(far);
      if (error) expect(error).toBeInstanceOf(ProtocolError);
      if (kind !== 'TLS') return expect(frames.length).toBeLessThanOrEqual(3);
      expect(frames.length).toBeLessThan(3);
      for (const [name, payload] of frames)
        expect([name, payload.equals(memory.subarray(0, payload.length))]).toEqual(['key', true]);
    }));

  if (kind === 'TLS') return;

  test.runIf(addon()?.mapping)('lent runs are not copied: the peer reads what they hold by then', async () => {
    const [near, far] = await connected(kind);
    const [link, lent] = [new Link(1, near, true, quiet), new Uint8Array(2 ** 15).fill(1)];
    const runs = { memory: lent, spans: Float64Array.of(8, 2 ** 14, 1, 0), bytes: 2 ** 14, lent: true };
    await new Promise((resolve) => link.send(['ready', ''], runs, resolve));
    lent.fill(2);
    link.end();
    expect(new Set((await read(far)).frames[0][1])).toEqual(new Set([2]));
  });
});

test.runIf(addon()?.tlsStart)('an encrypted stream renews its key, and its bytes still arrive', async () => {
  const [count, wireBytes] = [40, []];
  for (const recordsAKey of [4, undefined]) {
    let travelled = 0;
    const [near, far] = await connected('TCP', (chunk) => ((travelled += chunk.length), chunk));
    const [writer, reader] = [near, far].map((socket) => Stream.from(socket));
    [writer, reader].forEach((stream, i) =>
      stream.encrypt(i > 0, { key: Buffer.alloc(32, 7) }, Buffer.alloc(0), recordsAKey),
    );
    const [sent, room, received] = [new Float64Array(1), new Float64Array(count), []];
    while (received.length < count) {
      writer.receive(addressOf(room), room.byteLength);
      if (sent[0] < count && writer.send(addressOf(sent), 8, 0, 0, 0) >= 0) sent[0]++;
      writer.flush();
      await sleep(1);
      received.push(...room.subarray(0, reader.receive(addressOf(room), room.byteLength) / 8));
      reader.flush();
    }
    expect(received).toEqual([...Array(count).keys()]);
    wireBytes.push(travelled);
    for (const stream of [writer, reader]) stream.close();
  }
  // A KeyUpdate is a record of 27 bytes.
  expect(wireBytes[0] - wireBytes[1]).toBe(27 * (count / 4 - 1));
});
