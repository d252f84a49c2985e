import { expect, test } from 'vitest';
import { isCutOff, witnessesFor } from '../../../src/transport/websocket/mesh/blame.js';

/** A letter for the host of each rank. */
const job = (hosts: string) => [...hosts].map((network, rank) => ({ rank, network }));

test.each([
  ['hears no other host', 'abc', 2, 0, [], true],
  ['hears only its own host', 'abcc', 2, 0, [3], true],
  ['hears a third host', 'abc', 0, 2, [1], false],
  ["hears a frozen rank's neighbour", 'aab', 2, 0, [1], false],
  ['has no witness', 'ab', 1, 0, [], false],
  ['misses a rank of its own host', 'aabc', 0, 1, [], false],
  ['is on the larger of two hosts', 'abbba', 1, 0, [2], false],
  ['is on the smaller', 'abbba', 0, 1, [4], true],
  ['has rank 0 on its side of a tie', 'aabb', 1, 2, [0], false],
  ['is on the other side', 'aabb', 2, 1, [3], true],
])('a rank that %s', (_, hosts, own, suspect, heard, expected) => {
  expect(isCutOff(job(hosts), own, suspect, heard)).toBe(expected);
});

test("witnesses are a few ranks on different hosts, and the suspect's host is the last resort", () => {
  expect([witnessesFor(job('aabbcdef'), 0, 2), witnessesFor(job('aabb'), 0, 2)]).toEqual([[4, 5, 6], [3]]);
});
