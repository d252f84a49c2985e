import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterEach, expect, test, vi } from 'vitest';
import { DialQueue, DIALS_AT_ONCE } from '../../../src/transport/websocket/mesh/dial-queue.js';
import { range } from '../../support/model.js';

afterEach(() => vi.useRealTimers());

test('dials take turns, links first, and a silent or refusing peer holds nobody up', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const [queue, begun] = [new DialQueue(1000), new Map()];
  const dial = (name, priority) =>
    queue.inTurn(priority, () => new Promise((resolve, reject) => begun.set(name, { resolve, reject })));
  const later = async () => (await nextTurn(), [...begun.keys()].slice(DIALS_AT_ONCE));
  const first = range(DIALS_AT_ONCE).map((i) => dial(i, 'urgent'));
  void dial('direct', 'other');
  void dial('link', 'urgent');
  for (const i of range(2 * DIALS_AT_ONCE)) void dial(`more ${i}`, 'other');
  expect(await later()).toEqual([]);

  begun.get(0).resolve('socket');
  expect(await first[0]).toBe('socket');
  expect(await later()).toEqual(['link']);
  begun.get(1).reject(new Error('refused'));
  await expect(first[1]).rejects.toThrow('refused');
  expect(await later()).toEqual(['link', 'direct']);

  vi.advanceTimersByTime(1000);
  expect(await later()).toHaveLength(2 + DIALS_AT_ONCE);
  // Its turn has already passed on.
  begun.get(2).resolve();
  expect(await later()).toHaveLength(2 + DIALS_AT_ONCE);
});
