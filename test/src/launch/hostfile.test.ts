import { expect, test } from 'vitest';
import { assignRanks, readHostfile } from '../../../src/launch/hostfile.js';
import { file } from '../../support/processes.js';

const read = (text) => readHostfile(file('hosts', text));

test.each([
  'a slots=2\nb slots=1\n',
  'a:2\nb\n',
  '\ufeff# two hosts\r\n\r\n  a\tslots = 2  # the first\r\nb max-slots=1',
  'a\nb\na\n\n\n',
  'a:2 ifhn=10.0.0.1\nidle slots=0\nb cpu=1\n',
  Buffer.from('\ufeffa:2\r\nb:1\r\n', 'utf16le'),
])('%j', (text) => {
  const hosts = read(text);
  expect([hosts.map(({ name }) => name), assignRanks(hosts)]).toEqual([
    ['a', 'b'],
    [[0, 1], [2]],
  ]);
});

test('users, ports and IPv6 addresses', () => {
  expect(read('me@a port=2222\n[fd00::1]:3\nfd00::2 slots=2 user=you')).toMatchObject([
    { login: 'me@a', port: 2222 },
    { name: 'fd00::1', slots: 3 },
    { login: 'you@fd00::2', slots: 2 },
  ]);
});

test('ranks beyond the slots are dealt round, up to max_slots', () => {
  expect(assignRanks(read('a slots=1 max_slots=2\nb'), 5)).toEqual([
    [0, 1],
    [2, 3, 4],
  ]);
  expect(() => assignRanks(read('a slots=1 max_slots=2'), 3)).toThrow(/max_slots/);
});

test.each([
  ['a\nb slots=many', /line 2: expected slots.*found .many/],
  ['-oProxyCommand=x', /line 1: expected a host name/],
  ['a;b', /line 1: expected a host name/],
  ['a slot=2', /line 1: expected slots=N/],
  ['# nothing\n', /lists no host/],
  ['#'.repeat(2 ** 20 + 1), /1 MiB|1048576/],
])('a broken file is refused (%#)', (text, message) => expect(() => read(text)).toThrow(message));
