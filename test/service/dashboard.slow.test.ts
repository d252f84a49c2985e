// The page in Chromium, its listener, and the published arrays as Zarr.
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { get as getSecurely } from 'node:https';
import { join } from 'node:path';
import { connect } from 'panarray';
import puppeteer from 'puppeteer-core';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as zarr from 'zarrita';
import { describeWith, folder, FORMATS, formatsPython, output, panarray } from '../support/processes.js';
import { SECRET, serving } from '../support/served.js';
import { watchedModule } from '../support/watched.js';

const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 });

async function dashboard(ranks, { args = ['--dashboard', '0'], env = {} } = {}) {
  const server = await serving(['-n', String(ranks), ...args], { module: watchedModule(), env });
  const cluster = await connect(server.address, { secret: SECRET });
  onTestFinished(() => cluster.close({ force: true }));
  const url = await until(() => /dashboard on (\S+)/.exec(server.text.stderr)[1]);
  const addressOf = async (name) => (await (await fetch(`${url}names`)).json()).find((one) => one.name === name).zarr;
  return { cluster, url, addressOf, server };
}

const codeOf = (url, options = {}) =>
  new Promise((resolve, reject) =>
    (url.startsWith('https') ? getSecurely : get)(url, options, (response) => resolve(response.resume().statusCode)).on(
      'error',
      reject,
    ),
  );

test('everything needs the token and our own Host, and can only be read', async () => {
  const { cluster, url, addressOf } = await dashboard(1);
  await cluster.call('publishRamp', 'a', [3]);
  const { origin, pathname } = new URL(url);
  expect(origin).toMatch(/^http:\/\/127\.0\.0\.1:/);
  for (const path of [
    '',
    'page.js',
    'state',
    'names',
    'picture?name=a&slice=:',
    `${(await addressOf('a')).slice(url.length)}/zarr.json`,
  ]) {
    expect(await codeOf(url + path), path).toBe(200);
    expect(await codeOf(`${origin}/${'0'.repeat(pathname.length - 2)}/${path}`), path).toBe(403);
    expect(await codeOf(`${origin}/${path}`), path).toBe(403);
    expect(await codeOf(url + path, { headers: { host: 'rebound.example' } }), path).toBe(403);
  }
  expect(await codeOf(`${url}names`, { method: 'POST' })).toBe(405);
  expect(await codeOf(`${url}..%2fpackage.json`)).toBe(404);
  expect(await codeOf(`${url}picture?name=a&slice=9`)).toBe(400);
});

test('beyond loopback it needs certificates', async () => {
  const refused = await panarray(['serve', watchedModule(), '--dashboard', '0.0.0.0:0']);
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringMatching(/needs certificates/)]);
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder(), name));
  const subject = ['-subj', '/CN=solver', '-addext', 'subjectAltName=DNS:solver,IP:127.0.0.1'];
  await output(['openssl', 'req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-out', cert, '-keyout', key, ...subject]);
  const server = await serving(['--dashboard', '0.0.0.0:0'], {
    module: watchedModule(),
    env: { PANARRAY_TLS_CERT: cert, PANARRAY_TLS_KEY: key },
  });
  const url = (await until(() => /dashboard on (https\S+)/.exec(server.text.stderr)[1])).replace(
    /\/\/[^:]+/,
    '//127.0.0.1',
  );
  const asked = (host) => codeOf(`${url}names`, { ca: readFileSync(cert), servername: 'solver', headers: { host } });
  expect([await asked('solver:443'), await asked('other:443')]).toEqual([200, 403]);
});

test('zarrita reads a version while a call computes, and one that has gone is an error', async () => {
  const { cluster, addressOf } = await dashboard(3);
  await cluster.call('publishRamp', 'a', [700, 1000]);
  const address = await addressOf('a');
  const job = await cluster.submit('spin');
  const array = await zarr.open.v3(zarr.root(new zarr.FetchStore(address)).resolve('a'), { kind: 'array' });
  const { data, shape } = await zarr.get(array);
  expect([shape, data.every((value, i) => value === i)]).toEqual([[700, 1000], true]);
  await job.cancel();
  for (let i = 0; i < 6; i++) await cluster.call('publishRamp', 'a', [1]).then(() => addressOf('a'));
  expect(await codeOf(`${address}/a/c/0/0`)).toBe(410);
  await expect(zarr.get(array)).rejects.toThrow(/410/);
});

test('a picture has the means of its cells, and a curve their extremes, on any ranks', async () => {
  const { cluster, url } = await dashboard(3);
  await cluster.call('publishRamp', 'a', [4, 2, 6], 'int64');
  const numbers = async (query) => [
    ...new Float64Array(await (await fetch(`${url}picture?name=a&${query}`)).arrayBuffer()),
  ];
  expect(await numbers('slice=:,1,:&most=1,2')).toEqual([1, 1, 2, 25, 28]);
  expect(await numbers('slice=:,0,5&most=2')).toEqual([1, 2, 2, 5, 17, 29, 41]);
  expect(await numbers('slice=3,:,:&most=9,3')).toEqual([1, 2, 3, 36.5, 38.5, 40.5, 42.5, 44.5, 46.5]);
});

test('the metrics count clients, jobs, names and calls', async () => {
  const { cluster, server } = await dashboard(2, { args: ['--dashboard', '0', '--metrics', '0'] });
  await (await cluster.submit('count', 1)).result();
  await cluster.call('fail').catch(() => {});
  const lines = (await (await fetch(/metrics on (\S+)/.exec(server.text.stderr)[1])).text()).split('\n');
  for (const line of [
    'clients 1',
    'queued_calls 0',
    'names 1',
    'jobs{state="done"} 1',
    'call_errors_total{function="fail"} 1',
  ])
    expect(lines).toContain(`panarray_${line}`);
});

describeWith(FORMATS, 'xarray', () => {
  test('opens arrays of any type and shape', async () => {
    const { cluster, addressOf } = await dashboard(2);
    const arrays = [
      ['u', [3, 500, 400], 'float64'],
      ['z', [5], 'complex64'],
      ['mask', [2, 2], 'bool'],
      ['one', [], 'int32'],
    ];
    for (const array of arrays) await cluster.call('publishRamp', ...array);
    const opened = await Promise.all(arrays.map(async (array) => [...array, await addressOf(array[0])]));
    const script = `import xarray
for name, shape, dtype, address in ${JSON.stringify(opened)}:
    found = xarray.open_zarr(address)[name].values
    print(found.dtype == dtype and np.array_equal(found, np.arange(np.prod(shape)).reshape(shape).astype(dtype)))`;
    expect(await formatsPython(script, folder())).toBe('True\n'.repeat(arrays.length));
  });
});

describeWith({ chromium: 'test -x /usr/bin/chromium' }, 'in Chromium', () => {
  test('the page shows ranks, jobs, lines and a live slice, keeps names as text, and loads nothing from elsewhere', async () => {
    const { cluster, url } = await dashboard(2, { args: ['--dashboard', '0', '--profile'] });
    const name = '<img src=x onerror=alert(1)></script>';
    await cluster.call('publishRamp', name, [3, 20, 30]);
    await cluster.submit('fail');
    const job = await cluster.submit('count', 1e9);
    const browser = await puppeteer.launch({ executablePath: '/usr/bin/chromium', args: ['--no-sandbox'], pipe: true });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const troubles = [];
    page.on('pageerror', (error) => troubles.push(error));
    page.on('console', (message) => message.type() === 'error' && troubles.push(message.text()));
    page.on(
      'request',
      (request) => /^data:/.test(request.url()) || request.url().startsWith(url) || troubles.push(request.url()),
    );
    await page.goto(url);
    const shows = (id, pattern) =>
      until(async () => expect(await page.$eval(`#${id}`, (one) => one.textContent)).toMatch(pattern));
    await shows('ranks', /count/);
    await shows('jobs', /countrunning.*RangeError: <b>too far<\/b>/);
    await shows('lines', /watched\.js:\d+.*publish/);
    await shows('name', name);
    await shows('least', /^600$/);
    await page.$eval(
      '#axes input[type=range]',
      (slider) => ((slider.value = '2'), slider.dispatchEvent(new Event('input'))),
    );
    await shows('least', /^1200$/);
    await page.select('#name', 'u');
    await shows('about', /float64 1000, version/);
    const before = await page.$eval('#about', (one) => one.textContent);
    await until(async () => expect(await page.$eval('#about', (one) => one.textContent)).not.toBe(before));
    expect(await page.$$eval('#curve canvas, #charts canvas', (all) => all.length)).toBe(5);
    expect(await page.$('img, b')).toBeNull();
    expect(troubles).toEqual([]);
    await job.cancel();
  });
});
