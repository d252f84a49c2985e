import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { headOf } from '../../../src/transport/websocket/links/link.js';
import { dial } from '../../../src/transport/websocket/links/sockets.js';
import { describeWith, folder, output, program, start } from '../../support/processes.js';

const secret = 'the secret of this job';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

const rank = (number, port, main, env = {}, size = 2) =>
  start([process.execPath, main], {
    env: {
      PANARRAY_RANK: `${number}`,
      PANARRAY_SIZE: `${size}`,
      PANARRAY_COORDINATOR: `127.0.0.1:${port}`,
      PANARRAY_SECRET: secret,
      ...env,
    },
  });
const summing = `console.log(await world.allreduce(world.rank + 1, 'sum'))`;

test('strangers are turned away and never disturb the job', async () => {
  const port = await freePort();
  const main = program(`console.log('ready'); await sleep(6500); ${summing}`);
  const ranks = [rank(1, port, main), rank(0, port, main)];
  await ranks[1].lines(/ready/);
  const closedAfter = (bytes) => {
    const [socket, began] = [connect(port, '127.0.0.1'), Date.now()];
    socket
      .on('error', () => {})
      .resume()
      .write(bytes);
    return new Promise((resolve) => socket.on('close', () => resolve(Date.now() - began)));
  };
  const [silent, noisy] = [closedAfter(''), closedAfter(`GET /${'x'.repeat(2000)}`)];
  const [browser] = await once(new WebSocket(`ws://127.0.0.1:${port}`, { origin: 'http://localhost' }), 'error');
  expect(browser.message).toMatch(/403/);
  const talker = new WebSocket(`ws://127.0.0.1:${port}`);
  expect(String((await once(talker, 'message'))[0])).not.toContain(secret);
  talker.send(Buffer.alloc(5000));
  await once(talker, 'close');
  const guess = { rank: 1, size: 2, job: ' 0', secret: 'a guess at the secret' };
  await expect(
    dial(guess, { rank: 0, host: '', address: '127.0.0.1', port }, 'off', new AbortController().signal),
  ).rejects.toThrow(/secret/);
  expect(await noisy).toBeLessThan(2000);
  expect(await silent).toBeLessThan(6000);
  const logs = [
    '',
    expect.stringMatching(/^panarray: warning: 127.0.0.1 was turned away: the two ends differ in secret.*\n$/),
  ];
  for (const [i, { ended }] of ranks.entries())
    expect(await ended).toMatchObject({ code: 0, stdout: 'ready\n3\n', stderr: logs[i] });
});

test('a second process with the number of a living rank is refused, and the job goes on', async () => {
  const port = await freePort();
  const main = program(`console.log('ready'); await sleep(3500); ${summing}`);
  const ranks = [rank(0, port, main), rank(1, port, main)];
  await ranks[1].lines(/ready/);
  expect(await rank(1, port, main).ended).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/rank 1 is already running/),
  });
  expect(await ranks[0].ended).toMatchObject({
    code: 0,
    stdout: 'ready\n3\n',
    stderr: expect.stringMatching(/turned away: rank 1 is already/),
  });
  expect(await ranks[1].ended).toMatchObject({ code: 0, stdout: 'ready\n3\n' });
});

test('a malformed frame from a rank that knows the secret ends the job by name', async () => {
  const port = await freePort();
  const first = rank(0, port, program(summing));
  const enter = () =>
    dial(
      { rank: 1, size: 2, job: ' 0', secret },
      { rank: 0, host: '', address: '127.0.0.1', port },
      'off',
      new AbortController().signal,
    ).catch(() => sleep(50).then(enter));
  const socket = await enter();
  socket.write(headOf(['put', -1], 0, true));
  expect(await first.ended).toMatchObject({ code: 1, stderr: expect.stringMatching(/rank 1.*malformed/) });
  socket.destroy();
});

test('a wrong secret is named, and the missing ranks are listed at the start-up timeout', async () => {
  const [port, main, env] = [await freePort(), program(summing), { PANARRAY_STARTUP_TIMEOUT: '2' }];
  const [first, second, wrong] = await Promise.all(
    [
      rank(0, port, main, env, 4),
      rank(1, port, main, env, 4),
      rank(2, port, main, { PANARRAY_SECRET: 'not the right secret' }, 4),
    ].map(({ ended }) => ended),
  );
  for (const result of [first, second])
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/ranks 2(, | and |-)3 of 4 did not join/) });
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringMatching(/same PANARRAY_SECRET/) });
  expect(first.stderr + wrong.stderr).not.toMatch(/of this job|right secret/);
});

describeWith({ openssl: 'command -v openssl' }, 'wss://', () => {
  async function certificate(names) {
    const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(folder(), name));
    const request = 'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test'.split(
      ' ',
    );
    await output([...request, '-addext', `subjectAltName=${names}`, '-keyout', key, '-out', cert]);
    return { PANARRAY_TLS_CERT: cert, PANARRAY_TLS_KEY: key, PANARRAY_TLS_CA: cert };
  }

  test.each([
    ['IP:127.0.0.1', {}],
    ['DNS:ranks.test', { PANARRAY_TLS_NAME: 'ranks.test' }],
  ])('an exchange with a certificate for %s', async (names, more) => {
    const [port, env] = [await freePort(), { ...(await certificate(names)), ...more }];
    const main =
      program(`const a = world.array('float64', [900, 900]).fill((i) => i), b = world.array('float64', [900, 900]);
      await panarray.transpose(b, a); console.log((await b.slice(899).get()).reduce((x, y) => x + y))`);
    for (const { ended } of [0, 1, 2].map((number) => rank(number, port, main, env, 3)))
      expect(await ended).toMatchObject({ code: 0, stdout: `${(899 * 900) / 2}\n` });
  });

  test.each(['another authority', 'another name'])('a certificate of %s is refused', async (fault) => {
    const [port, main] = [await freePort(), program(summing)];
    const env = await certificate(fault === 'another name' ? 'DNS:elsewhere.test' : 'IP:127.0.0.1');
    const first = rank(0, port, main, env);
    const second = rank(1, port, main, fault === 'another name' ? env : await certificate('IP:127.0.0.1'));
    expect(await second.ended).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/certificate was not accepted/),
    });
    first.child.kill();
  });
});
