// Serves the page of dashboard/, what it shows, and the published arrays as Zarr. Every path starts with the job's token.
import { createHash, timingSafeEqual, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { packageFile } from '../../support/package.js';
import { isLoopback } from '../../transport/addresses.js';
import type { Subjects } from '../clients/queries.js';
import type { LineTotals } from '../lines.js';
import type { DashboardSpec } from '../messages.js';
import { type HttpAnswer, type HttpRequest, jsonAnswer, plainAnswer, serveHttp } from './listener.js';
import { pictureAnswer } from './picture.js';
import { zarrAnswer } from './zarr.js';

const FILES = new Map([
  ['', ['index.html', 'text/html']],
  ['page.js', ['page.js', 'text/javascript']],
  ['page.css', ['page.css', 'text/css']],
]);

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();

/** A page of another site whose name leads here sends that name. Any port will do, since a tunnel may change it. */
function isOurHost(header: string, { certificates }: DashboardSpec): boolean {
  const [, bracketed, plain] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/i.exec(header) ?? [];
  const name = (bracketed ?? plain ?? '').toLowerCase();
  if (!name || isLoopback(name) || !certificates) return isLoopback(name);
  const certificate = new X509Certificate(certificates.cert);
  return (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name)) !== undefined;
}

function decodePath(path: string): string[] {
  try {
    return path.split('/').map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** Gives the port. */
export function serveDashboard(
  spec: DashboardSpec,
  { catalogue, status }: Subjects,
  lines: () => LineTotals[],
): Promise<number> {
  function namesAt(host: string): HttpAnswer {
    const root = `${spec.certificates ? 'https' : 'http'}://${host}/${spec.token}`;
    const { snapshots } = catalogue;
    for (const snapshot of snapshots) catalogue.lease(snapshot);
    return jsonAnswer(
      snapshots.map(({ id, name, shape, dtype, version }) => ({
        name,
        shape,
        dtype,
        version,
        zarr: `${root}/zarr/${id}`,
      })),
    );
  }

  async function answer(
    [first, ...rest]: string[],
    { parameters, host }: HttpRequest,
  ): Promise<HttpAnswer | undefined> {
    if (first === 'zarr' && rest.length > 0) return zarrAnswer(catalogue, Number(rest[0]), rest.slice(1));
    if (rest.length > 0) return undefined;
    if (first === 'names') return namesAt(host);
    if (first === 'state') return jsonAnswer({ ...(await status()), lines: lines() });
    if (first === 'picture') return pictureAnswer(catalogue, parameters);
    const [file, type] = FILES.get(first) ?? [];
    return file
      ? { type: `${type}; charset=utf-8`, body: await readFile(packageFile(`dist/dashboard/${file}`)) }
      : undefined;
  }

  return serveHttp(spec.address, spec.certificates, async (request) => {
    const [, token = '', ...path] = decodePath(request.path);
    if (!isOurHost(request.host, spec)) return plainAnswer(403, 'The Host header names another server.');
    if (!timingSafeEqual(digestOf(token), digestOf(spec.token)))
      return plainAnswer(403, 'Use the address that the job has printed, with its token.');
    return (
      (await answer(path, request)) ??
      plainAnswer(404, 'There is no such page. The address of the dashboard ends in a slash.')
    );
  });
}
