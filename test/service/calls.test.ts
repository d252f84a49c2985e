// Calls that an application aborts, data through handles, and `using`.
import { launch } from 'panarray';
import { expect, test } from 'vitest';
import { failure } from '../support/model.js';
import { CLI, file, folder, output } from '../support/processes.js';

const SERVICE = `import { setTimeout as sleep } from 'node:timers/promises';
  import { planFft } from 'panarray/fft';
  const log: string[] = [];
  export const note = async (_, name, milliseconds) => (await sleep(milliseconds), log.push(name), log);
  export const echo = (_, ...values) => values;
  export const zeros = (world, rows) => world.template([rows, 301], ['*', 'cyclic']).array('complex64');
  export async function scoped(world) {
    let kept;
    {
      using array = world.array('complex128', [4]);
      using plan = await planFft(array);
      kept = [() => array.local, () => plan.describe()];
    }
    return kept.map((use) => { try { use(); } catch (error) { return error.name; } });
  }`;

test('an aborted call rejects at once; one that waits never runs, and one that ignores it goes on', async () => {
  const cluster = await launch({ ranks: 2, module: file('service.ts', SERVICE) });
  const controller = new AbortController();
  const { signal } = controller;
  const calls = [
    cluster.call({ name: 'note', signal }, 'running', 300),
    cluster.call({ name: 'note', signal }, 'waiting', 0),
  ];
  setTimeout(() => controller.abort(new RangeError('enough')), 50);
  calls.push(Promise.allSettled(calls).then(() => cluster.call({ name: 'note', signal }, 'late', 0)));
  expect(await Promise.all(calls.map((call) => failure(() => call)))).toEqual(Array(3).fill('RangeError: enough'));
  expect(await cluster.call('note', 'next', 0)).toEqual(['running', 'next']);
  expect(await failure(() => cluster.call({ name: 'note', sigal: signal } as never))).toMatch(/Did you mean 'signal'/);
  for (const values of [[], [1.5, 'a\n\ud800', true], [-0], [NaN], [undefined], [null, 2n]])
    expect(await cluster.call('echo', ...values)).toStrictEqual(values);
  await cluster.close();
});

test.each(['1', '0'])(
  'large data passes through handles whole and in order, with PANARRAY_SHARED_MEMORY=%s',
  async (shares) => {
    const cluster = await launch({
      ranks: 3,
      module: file('service.ts', SERVICE),
      env: { PANARRAY_SHARED_MEMORY: shares },
    });
    const handle = (await cluster.call('zeros', 1000)) as never as { slice; put; get };
    const data = new Float32Array(2 * 1000 * 301).map((_, i) => i);
    const expected = [data.slice(), data.slice().fill(7, 2 * 301 * 500)];
    const first = [handle.put(data), handle.get()];
    // The data may be reused at once.
    const second = [handle.slice([500, null]).put(data.fill(7).subarray(2 * 301 * 500)), handle.get()];
    const results = [(await Promise.all(first))[1], (await Promise.all(second))[1]];
    expect(results.map((result, i) => Buffer.from(result.buffer).equals(Buffer.from(expected[i].buffer)))).toEqual([
      true,
      true,
    ]);
    await cluster.close();
  },
);

test('clusters, handles, arrays and plans end with their scope', async () => {
  const home = folder();
  file('service.ts', SERVICE, home);
  const application = `import { launch } from 'panarray';
    const errorOf = (call) => call.catch((error) => error.name);
    let outer, inner;
    {
      await using cluster = (outer = await launch({ ranks: 2, module: new URL('./service.js', import.meta.url) }));
      {
        await using handle = (inner = await cluster.call('zeros', 2));
      }
      console.log(await errorOf(inner.get()), ...(await cluster.call('scoped')));
    }
    console.log(await errorOf(outer.call('scoped')));`;
  expect(await output([CLI[0], '--import', 'tsx', file('app.ts', application, home)])).toBe(
    'FreedError FreedError FreedError\nFreedError\n',
  );
});
