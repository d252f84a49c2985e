import { expect, test } from 'vitest';
import { threadEvents } from '../../../src/monitor/trace-file.js';
import { parseHostfile } from '../../../src/launch/hostfile.js';
import { findPlacement } from '../../../src/launch/placement.js';
import { reclaimableBytes } from '../../../src/support/machine.js';

const STEP = { SLURM_STEP_ID: '0', SLURM_PROCID: '0', SLURM_STEP_NUM_TASKS: '4' };
const PTY = { ...STEP, SLURM_PTY_PORT: '40000' };

test.each([
  [{ ...STEP, FLUX_TASK_RANK: '2', FLUX_JOB_SIZE: '3', FLUX_JOB_ID: 'f1' }, 'flux 2 3'],
  [{ PALS_RANKID: '1', PMI_SIZE: '2', PALS_APID: 'a' }, 'pals 1 2'],
  [{ PALS_RANKID: '1', PANARRAY_SIZE: '5' }, 'pals 1 5'],
  [PTY, 'none 0 1'],
  [{ ...PTY, SLURM_TASK_PID: String(process.pid) }, 'slurm 0 4'],
  [{ JOB_COMPLETION_INDEX: '3' }, 'none 0 1'],
])('%j is %s', (env, expected) => {
  const { launcher, rank, size } = findPlacement(env);
  expect(`${launcher} ${rank} ${size}`).toBe(expected);
});

test.each([{ PALS_RANKID: '1' }, { JOB_COMPLETION_INDEX: '3', PANARRAY_COORDINATOR: 'a:1' }])(
  '%j needs a size',
  (env) => expect(() => findPlacement(env)).toThrow(/PANARRAY_SIZE is not/),
);

test('a host keeps the spelling of its first mention', () =>
  expect(parseHostfile(['NodeA', 'nodea:2'], 'hosts')).toMatchObject([{ login: 'NodeA', slots: 3 }]));

test('the page cache of child groups counts as free', () =>
  expect(
    [
      'inactive_file 1\nactive_file 2\ntotal_inactive_file 9\ntotal_active_file 20\n',
      'inactive_file 1\nactive_file 2\n',
    ].map(reclaimableBytes),
  ).toEqual([29, 3]));

test('a span that does not nest becomes async events', () => {
  const events = [
    ...threadEvents(
      [
        ['inner', 1, 2],
        ['crossing', 5, 10],
        ['outer', 0, 10],
      ],
      { pid: 1, tid: 1 },
      0,
    ),
  ];
  expect(events.map(({ ph, name, ts }) => `${ph} ${name} ${ts}`)).toEqual([
    'X outer 0',
    'X inner 1',
    'b crossing 5',
    'e crossing 15',
  ]);
});
