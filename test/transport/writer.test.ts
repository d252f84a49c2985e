import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { bytesOf } from '../../src/memory/memory.js';
import { allocate } from '../../src/memory/allocator.js';
import { FrameReader } from '../../src/transport/websocket/frames.js';
import { canLend, Writer } from '../../src/transport/websocket/writer.js';
import { forAll } from '../support/draw.js';
import { folder } from '../support/processes.js';

/** A writer, and what reads its frames to the end. Nothing is read before that is called. */
async function connected(kind) {
  const server = createServer({ pauseOnConnect: true });
  await once(
    kind === 'TCP' ? server.listen(0, '127.0.0.1') : server.listen(join(folder(tmpdir()), 'socket')),
    'listening',
  );
  const address = server.address();
  const near = kind === 'TCP' ? connect(address.port, '127.0.0.1') : connect(address);
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  server.close();
  async function read() {
    const frames = [];
    const reader = new FrameReader(true, (header, payload) => frames.push([header[1], Buffer.from(payload)]));
    for await (const chunk of far) reader.feed(chunk);
    return frames;
  }
  return { writer: new Writer(near, true), read };
}

describe.each(['TCP', 'a Unix socket'])('on %s', (kind) => {
  const memory = allocate(2 ** 21);
  const bytes = bytesOf(memory);
  const refill = () => bytes.forEach((_, i) => (bytes[i] = i % 251));

  test('lent and copied frames arrive whole and in order, though the socket fills', () => {
    refill();
    return forAll(3, async (draw) => {
      const { writer, read } = await connected(kind);
      const [expected, written] = [[], []];
      for (let frame = 0; frame < 60; frame++) {
        const count = draw.oneOf([1, 3, 700]);
        const runs = Array.from({ length: count }, () => [
          draw.integer(0, 2 ** 20),
          draw.integer(1, Math.floor(2 ** 20 / count)),
        ]);
        const pieces = runs.map(([at, length]) => bytes.subarray(at, at + length));
        const whole = Buffer.concat(pieces);
        const payload = draw.oneOf([pieces, ...Array(3).fill({ memory, runs: runs.flat(), bytes: whole.length })]);
        writer.send(['ready', `${frame}`], payload, () => written.push(frame));
        expected.push(whole);
      }
      writer.end();
      await sleep(20);
      expect(written.length).toBeLessThan(60);
      const frames = await read();
      expect(frames.map(([name, payload], i) => [name, payload.equals(expected[i])])).toEqual(
        expected.map((_, i) => [`${i}`, true]),
      );
      expect(written.toSorted((a, b) => a - b)).toEqual([...expected.keys()]);
    });
  });

  test.runIf(canLend())('a zero-copy send is not copied: the peer reads what the memory holds by then', async () => {
    const { writer, read } = await connected(kind);
    bytes.fill(1);
    await new Promise((resolve) => writer.send(['ready', ''], { memory, runs: [8, 2 ** 14], bytes: 2 ** 14 }, resolve));
    bytes.fill(2);
    writer.end();
    const [[, payload]] = await read();
    expect(new Set(payload)).toEqual(new Set([2]));
  });
});
