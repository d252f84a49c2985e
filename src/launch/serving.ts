// Where a server listens, and how its clients dial it.
import { hostname } from 'node:os';
import { ClientLink, type ClientLinkEvents, identityOf } from '../monitor/clients/link.js';
import type { Address, ListenerSpec, RankEndpoint, ServerHead } from '../monitor/messages.js';
import { ArgumentError, messageOf, RankFailedError } from '../support/errors.js';
import { formatAddress, hostAddresses, isLoopback, networkName, routesTo } from '../transport/addresses.js';
import { type Difference, HandshakeError, dial, type Tls } from '../transport/links.js';

import { userSecret } from './rendezvous.js';
import { interfaceSetting, portsSetting, secondsSetting, secretSetting, tlsSetting } from './settings.js';

export { formatAddress } from '../transport/addresses.js';
export type { Address, ClientHead, RankEndpoint, ServerHead } from '../monitor/messages.js';
export type ServerLink = ClientLink<ServerHead>;

/** On loopback, this user's own secret serves if none is given. */
export function secretFor({ host }: Address, advice: string): string {
  const secret = secretSetting(process.env) ?? (isLoopback(host) ? userSecret(process.env) : undefined);
  if (secret) return secret;
  throw new ArgumentError(`A server beyond loopback needs a secret. ${advice}`);
}

/** The other ranks listen as far as rank 0 does, on a port of their own. */
export function listenerSpecFor(rank: number, { host, port }: Address, secret: string): ListenerSpec {
  const { env } = process;
  const own = rank === 0 || isLoopback(host) ? host : interfaceSetting(env);
  const ports: [number, number] = rank === 0 ? [port, port] : portsSetting(env);
  return {
    listen: { address: own, ports },
    tls: tlsSetting(env),
    secret,
    patienceSeconds: secondsSetting(env, 'PANARRAY_HEARTBEAT_TIMEOUT', 30),
  };
}

export function endpointOf(rank: number, { listen: { address } }: ListenerSpec, port: number): RankEndpoint {
  return {
    rank,
    host: hostname(),
    network: networkName(),
    addresses: address ? [address] : ['127.0.0.1', ...hostAddresses()],
    port,
  };
}

/** The addresses of an endpoint that may lead to it from here. */
export const addressesOf = (endpoint: RankEndpoint): string[] =>
  routesTo(endpoint, networkName()).filter((address) => !isLoopback(address) || endpoint.network === networkName());

export interface Dialling {
  /** `name` is what a certificate may carry in place of the address. */
  address: Address & { name?: string };
  secret: string;
  tls: Tls;
  signal: AbortSignal;
}

/** The handshake's own messages speak of ranks. */
const DIFFERENCES: Record<Difference, string> = {
  secret: 'its secret or its PANARRAY_TLS settings are others',
  'own-tls-off': 'the client has PANARRAY_TLS=off, and the server has not. Set it on both or on neither',
  'peer-tls-off': 'the server has PANARRAY_TLS=off, and the client has not. Set it on both or on neither',
};

function causeOf(error: NodeJS.ErrnoException): string {
  if (error instanceof HandshakeError && error.difference) return DIFFERENCES[error.difference];
  return error.code ?? messageOf(error);
}

export async function dialServer(
  { address: { host, port, name = host }, secret, tls, signal }: Dialling,
  events: ClientLinkEvents<ServerHead>,
): Promise<ServerLink> {
  try {
    return new ClientLink(
      await dial(identityOf('client', secret), { rank: 0, host: name, address: host, port }, tls, signal),
      true,
      events,
    );
  } catch (cause) {
    const message = `The server at ${formatAddress(host, port)} cannot be reached (${causeOf(cause as Error)}). Check that panarray serve listens there, with this secret.`;
    throw Object.assign(new RankFailedError(message, 0, host), { code: (cause as NodeJS.ErrnoException).code });
  }
}
