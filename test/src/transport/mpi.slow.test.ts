// The transport mpi under both libraries. The property tests also run on it, as projects of vitest.config.ts.
import { expect, describe, test } from 'vitest';
import { MPIS, mpirun, mpiSettings } from '../../support/mpi.js';
import { CLI, describeWith, folder, processesWith, program, start } from '../../support/processes.js';

const NEEDS = {
  'libopenmpi-dev': 'echo "#include <mpi.h>" | mpicc.openmpi -E -x c -',
  'libmpich-dev': 'mpicc.mpich -show',
};
const TITLES = { openmpi: /Open MPI v\d/, mpich: /MPICH \d/ };

describeWith(NEEDS, 'the transport mpi', () => {
  describe.each(MPIS)('under %s', (mpi) => {
    const under = (command, env = {}, ranks = 2) =>
      start([...mpirun(mpi, ranks), ...command], { env: { ...mpiSettings(mpi), PANARRAY_SHARED_MEMORY: '0', ...env } });
    const running = (body, env?, ranks?) => under([process.execPath, program(body)], env, ranks).ended;

    test('it is reported, with its library, and ranks of one host still share memory', async () => {
      const doctor = JSON.parse((await under([...CLI, 'doctor', '--json']).ended).stdout);
      expect(doctor).toMatchObject({
        transport: 'mpi',
        encryption: 'off',
        mpiLibrary: expect.stringMatching(TITLES[mpi]),
      });
      const { stdout } = await under(
        [...CLI, 'gfft', '--size', '2^20', '--transport', 'mpi'],
        { PANARRAY_TRANSPORT: '' },
        4,
      ).ended;
      expect(stdout).toMatch(/over mpi \(.*\) without TLS.*PASSED/s);
      const near = await running('if (world.rank) console.log(world.transport, world.mpiLibrary)', {
        PANARRAY_SHARED_MEMORY: '1',
      });
      expect(near).toMatchObject({ code: 0, stdout: 'shared memory undefined\n', stderr: '' });
    });

    test('a move of over 2 GiB and a large message arrive, and the sockets carry neither', async () => {
      const { stdout, stderr } = await running(`const { readFileSync } = await import('node:fs');
        const n = 2 ** 28 + 5, [a, b] = [0, 1].map(() => world.array('float64', [2, n]));
        await panarray.forall('(i, j) => a = i + 2 * j', { a: a.slice([0, 1]) });
        await panarray.gmove(b.slice(1), a.slice(0));
        const message = await world.broadcast(new Float64Array(2 ** 23).fill(world.rank + 3));
        const last = await b.slice(1, [n - 1, n]).sum(), least = await b.slice(1, [1, n]).min();
        const written = Number(/wchar: (\\d+)/.exec(readFileSync('/proc/self/io', 'utf8'))[1]);
        const most = await world.allreduce(written, 'max');
        if (world.rank) console.log(last, least, message.at(-1), most < 2 ** 24);`);
      expect(stdout, stderr).toBe(`${2 * (2 ** 28 + 4)} 2 3 true\n`);
    });

    test('mismatches and deadlocks are errors, and an unread message does not hold up the end', async () => {
      const mismatch = await running(`await (world.rank ? world.barrier() : world.allreduce(1, 'sum'))`);
      expect([mismatch.code > 0, mismatch.stderr]).toEqual([true, expect.stringMatching(/MismatchError/)]);
      const deadlock = await running(`await world.recv(1 - world.rank)`);
      expect([deadlock.code > 0, deadlock.stderr]).toEqual([true, expect.stringMatching(/Deadlock/)]);
      expect(await running(`await world.send(new Uint8Array(2 ** 22), 1 - world.rank)`)).toMatchObject({ code: 0 });
    });

    test('a killed rank ends the job', async () => {
      const main = program(`const [a, b] = [0, 1].map(() => world.array('float64', [1024, 1024]));
        console.log('rank', world.rank, 'is', process.pid);
        for (;;) await panarray.transpose(a, b);`);
      const job = under([process.execPath, main]);
      const [[, pid]] = await job.lines(/rank 1 is (\d+)/);
      process.kill(Number(pid), 'SIGKILL');
      expect((await job.ended).code).not.toBe(0);
      await expect.poll(() => processesWith(main), { timeout: 5000 }).toEqual([]);
    });

    test('a node without mpicc uses what doctor has built, and otherwise says so', async () => {
      const env = { XDG_CACHE_HOME: folder() };
      const without = { ...env, PANARRAY_MPICC: 'no-such-mpicc' };
      const refused = await running('', without);
      expect([refused.code > 0, refused.stderr]).toEqual([
        true,
        expect.stringMatching(/no no-such-mpicc.*doctor --transport mpi/),
      ]);
      const built = await start([...CLI, 'doctor'], { env: { ...mpiSettings(mpi), ...env } }).ended;
      expect(built.stdout).toMatch(TITLES[mpi]);
      expect((await running('if (world.rank) console.log(world.transport)', without)).stdout).toBe('mpi\n');
    });

    test("another library's launcher, and ranks that choose differently, are refused", async () => {
      const other = await running('', { PANARRAY_MPICC: `mpicc.${MPIS.find((one) => one !== mpi)}` });
      expect([other.code > 0, other.stderr]).toEqual([true, expect.stringMatching(/that library's own mpirun/)]);
      const choosing = `if (process.env.OMPI_COMM_WORLD_RANK === '1' || process.env.PMI_RANK === '1') delete process.env.PANARRAY_TRANSPORT;`;
      const mixed = await under([process.execPath, program('', choosing)]).ended;
      expect([mixed.code > 0, mixed.stderr]).toEqual([true, expect.stringMatching(/mpi only on rank 0/)]);
    });
  });

  test.each([[[]], [['-n', '2']]])('outside a launcher it does not fall back, with %j', async (words) => {
    const { code, stderr } = await start([...CLI, 'gfft', '--transport', 'mpi', ...words]).ended;
    expect([code, stderr]).toEqual([1, expect.stringMatching(/needs an MPI launcher/)]);
  });
});
