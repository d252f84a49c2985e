import { expect, test } from 'vitest';
import { FreeList } from '../../../src/memory/free-list.js';
import { Rings, ringsBytes } from '../../../src/transport/shared/rings.js';
import { forAll } from '../../support/draw.js';

test('a free list never hands out a byte twice, and is whole again in the end', () =>
  forAll(30, (draw) => {
    const [list, used, taken] = [new FreeList(256), new Uint8Array(256), []];
    const giveBack = (i) => {
      const [[start, bytes]] = taken.splice(i, 1);
      used.fill(0, start, start + bytes);
      list.give(start, bytes);
    };
    for (let step = 0; step < 60; step++) {
      if (taken.length && draw.flag()) giveBack(draw.integer(0, taken.length - 1));
      const [bytes, alignment] = [draw.integer(1, 40), draw.oneOf([1, 16])];
      const start = list.take(bytes, alignment);
      if (start === undefined) continue;
      expect([start % alignment, ...used.subarray(start, start + bytes)]).toEqual(Array(1 + bytes).fill(0));
      used.fill(1, start, start + bytes);
      taken.push([start, bytes]);
    }
    while (taken.length) giveBack(0);
    expect(list.take(256, 1)).toBe(0);
  }));

test('a ring gives back what it took, round its end and when it is full', () =>
  forAll(10, (draw) => {
    const rings = new Rings(new Uint8Array(new SharedArrayBuffer(ringsBytes(256))), 256);
    const [written, read] = [[], []];
    const drain = () =>
      rings.read(255, 255, (peer, number, tag, bytes) => read.push([peer, number, tag, Buffer.from(bytes).toString()]));
    let declined = 0;
    for (let number = 0; number < 200; number++) {
      const [tag, text] = [
        draw.oneOf([-(2 ** 52), 7, 'é'.repeat(draw.integer(0, 9))]),
        String(number % 10).repeat(draw.integer(0, draw.oneOf([70, 2400, 2400]))),
      ];
      if (rings.write(255, number, tag, Buffer.from(text))) written.push([255, number, tag, text]);
      else declined++;
      if (number % 20 === 0) drain();
    }
    drain();
    expect(read).toEqual(written);
    expect(Math.min(declined, written.length)).toBeGreaterThan(10);
  }));
