// An HTTP service on two ranks. POST a JSON list of samples, and the answer is the magnitude of each frequency.
// npx tsx examples/spectrum-service/server.ts [port]
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { launch } from 'panarray';

const MAX_BODY_BYTES = 2 ** 24;
const cluster = await launch<typeof import('./solver.js')>({
  ranks: 2,
  module: new URL('./solver.js', import.meta.url),
});

async function answer(request: IncomingMessage): Promise<[status: number, body: unknown]> {
  if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES))
    return [413, `Send a Content-Length of at most ${MAX_BODY_BYTES}.`];
  const samples = await json(request).catch(() => undefined);
  if (!Array.isArray(samples) || !samples.length || !samples.every(Number.isFinite))
    return [400, 'Send a JSON list of numbers.'];
  return [200, Array.from((await cluster.call('spectrum', Float64Array.from(samples))) ?? [])];
}

const server = createServer((request, response) => {
  void answer(request)
    .catch((error: Error) => [500, error.message] as const)
    .then(([status, body]) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body)),
    );
});
server.listen(Number(process.argv[2] ?? 8080), '127.0.0.1', () =>
  console.log(`listening on port ${(server.address() as AddressInfo).port}`),
);
