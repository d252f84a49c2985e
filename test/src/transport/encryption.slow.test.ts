import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Hosts, NAMESPACES } from '../../support/hosts.js';
import { CLI, describeWith, file, folder, program, start } from '../../support/processes.js';

/** Stands before rank 0, and says whether it saw the marked value. Once it has passed `flipAt` bytes on a connection, it alters one. */
const TAP = `import { connect, createServer } from 'node:net';
  const flipAt = Number(process.argv[2]);
  createServer((near) => {
    const far = connect(7400, 'node0');
    let passed = 0;
    near.on('data', (chunk) => {
      if (chunk.includes('QQQQQQQQQQQQQQQQ')) console.log('seen');
      if (passed < flipAt && (passed += chunk.length) >= flipAt) chunk[chunk.length >> 1] ^= 1;
      far.write(chunk);
    });
    far.pipe(near);
    for (const [one, other] of [[near, far], [far, near]]) one.on('error', () => other.destroy()).on('end', () => other.end());
  }).listen(7401, () => console.log('listening'));`;

describeWith(NAMESPACES, 'between hosts', () => {
  let hosts: Hosts;
  beforeAll(() => void (hosts = new Hosts(2, folder())));
  afterAll(() => hosts.remove());

  const job = (body: string, ...envs: Record<string, string>[]) => {
    const main = program(body);
    const shared = {
      PANARRAY_SIZE: '2',
      PANARRAY_COORDINATOR: 'node0:7400',
      PANARRAY_SECRET: 'sixteen or more letters',
    };
    return envs.map((env, i) =>
      start(hosts.on(i, [CLI[0], main]), { env: { ...shared, PANARRAY_RANK: `${i}`, ...env } }),
    );
  };
  const ends = (ranks) => Promise.all(ranks.map(({ ended }) => ended));
  const MOVES = `const a = world.array('uint8', [2000, 2000]).fill(81), b = world.array('uint8', a.shape);
    await panarray.transpose(b, a);
    console.log(world.encryption, await b.sum());`;

  async function tapped(flipAt: number, env: Record<string, string>) {
    const tap = start(hosts.on(1, [CLI[0], file('tap.mjs', TAP), `${flipAt}`]));
    await tap.lines(/listening/);
    const results = await ends(job(MOVES, env, { ...env, PANARRAY_COORDINATOR: 'node1:7401' }));
    tap.child.kill();
    return { results, seen: (await tap.ended).stdout.includes('seen') };
  }

  test.each([
    [{}, 'secret', false],
    [{ PANARRAY_BACKEND: 'wasm' }, 'secret', false],
    [{ PANARRAY_TLS: 'off' }, 'off', true],
  ])('with %j, a tap on the link reads data only if TLS is off', async (env, encryption, seen) => {
    expect(await tapped(Infinity, env)).toMatchObject({
      results: Array(2).fill({ code: 0, stdout: `${encryption} 324000000\n` }),
      seen,
    });
  });

  test('an altered byte ends the job, with no result', async () => {
    expect((await tapped(200_000, {})).results[0]).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/rank 1 on node1/),
    });
  });

  test.each([[{}], [{ PANARRAY_BACKEND: 'wasm' }]])(
    'messages of every size keep their order while a rank is busy for longer than a stranger may stay, beside a rank with %j',
    async (env) => {
      const body = `for (let i = 0; i < 400; i++) await world.barrier(), i % 100 || (await sleep(50));
      const sizes = Array.from({ length: 120 }, (_, i) => 1 + ((i * 7919) % 3) * 7 ** (i % 7));
      if (world.rank) for (const end = Date.now() + 5500; Date.now() < end; );
      const sent = sizes.map((size, i) => world.send(new Uint8Array(size).fill(i), 1 - world.rank));
      let right = 0;
      for (const [i, size] of sizes.entries()) right += await world.recv(1 - world.rank).then((got) => got.length === size && got.every((byte) => byte === i));
      await Promise.all(sent);
      console.log(right);`;
      const quick = { PANARRAY_HEARTBEAT_TIMEOUT: '3' };
      expect(await ends(job(body, quick, { ...quick, ...env }))).toMatchObject(
        Array(2).fill({ code: 0, stdout: '120\n', stderr: '' }),
      );
    },
  );

  test.each([
    [{}, { PANARRAY_TLS: 'off' }, /rank 1 has PANARRAY_TLS=off, and rank 0 has not/],
    [{ PANARRAY_TLS: 'off' }, {}, /rank 0 has PANARRAY_TLS=off, and rank 1 has not/],
    [{}, { PANARRAY_SECRET: 'another secret altogether' }, /same PANARRAY_SECRET/],
  ])('a rank that disagrees is told why: %j and %j', async (first, second, message) => {
    const ranks = job('', first, second);
    expect(await ranks[1].ended).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
    await sleep(1500);
    ranks[0].child.kill();
    expect((await ranks[0].ended).stderr).toMatch(message);
  });
});
