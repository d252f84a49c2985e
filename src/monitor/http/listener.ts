// The HTTP listener of the metrics and of the dashboard. It only answers GET and HEAD.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { FreedError, messageOf, PanarrayError } from '../../support/errors.js';
import type { Certificates } from '../../transport/links.js';
import type { Address } from '../messages.js';

const MAX_CONNECTIONS = 256;
/** A reader that takes nothing for so long is dropped, with what it has been sent. */
const IDLE_MILLISECONDS = 30_000;

/** A page loads only our own files, and no address leaves with a link, since a token may be part of it. */
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

export interface HttpAnswer {
  code?: number;
  type: string;
  body: string | Uint8Array;
}

export interface HttpRequest {
  path: string;
  parameters: URLSearchParams;
  /** As the header has it. */
  host: string;
}

export const plainAnswer = (code: number, text: string): HttpAnswer => ({
  code,
  type: 'text/plain; charset=utf-8',
  body: `${text}\n`,
});
export const jsonAnswer = (value: unknown): HttpAnswer => ({ type: 'application/json', body: JSON.stringify(value) });

/** Gives the port. */
export async function serveHttp(
  { host, port }: Address,
  certificates: Certificates | undefined,
  answer: (request: HttpRequest) => Promise<HttpAnswer>,
): Promise<number> {
  async function respond({ method, url = '', headers }: IncomingMessage, response: ServerResponse): Promise<void> {
    const [path, query] = url.split('?');
    const {
      code = 200,
      type,
      body,
    } = ['GET', 'HEAD'].includes(method ?? '')
      ? await answer({ path, parameters: new URLSearchParams(query), host: headers.host ?? '' }).catch(
          (error: unknown) =>
            plainAnswer(
              error instanceof FreedError ? 410 : error instanceof PanarrayError ? 400 : 500,
              messageOf(error),
            ),
        )
      : plainAnswer(405, 'This server can only be read.');
    response.writeHead(code, { ...HEADERS, 'content-type': type, 'content-length': Buffer.byteLength(body) }).end(body);
  }

  const server = certificates ? createSecureServer({ cert: certificates.cert, key: certificates.key }) : createServer();
  server.on('request', (request: IncomingMessage, response: ServerResponse) => void respond(request, response));
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_MILLISECONDS;
  await once(server.listen(port, host), 'listening');
  return (server.on('error', () => {}).address() as AddressInfo).port;
}
