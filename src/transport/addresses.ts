// This host's addresses, and the order in which to try a peer's.
import { isIPv6 } from 'node:net';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import type { RankAddress } from './protocol.js';

export const isLoopback = (address: string): boolean => /^(localhost|::1|(::ffff:)?127(\.\d+){3})$/.test(address);

/** The addresses that another host might reach, of one interface or of all. IPv4 comes first. */
export function hostAddresses(name?: string): string[] {
  return Object.entries(networkInterfaces())
    .flatMap(([key, addresses = []]) =>
      name ? (key === name ? addresses : []) : addresses.filter(({ internal }) => !internal),
    )
    .filter(({ address }) => !address.startsWith('fe80:'))
    .sort((a, b) => a.family.localeCompare(b.family))
    .map(({ address }) => address)
    .slice(0, 16);
}

/** Names this network namespace of this running kernel. */
export function networkName(): string {
  try {
    return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${readlinkSync('/proc/self/ns/net')}`;
  } catch {
    return hostname();
  }
}

/** Loopback is the way to a rank on this host, and never to one elsewhere. */
export function routesTo(
  { addresses, network }: Pick<RankAddress, 'addresses' | 'network'>,
  ownNetwork: string,
): string[] {
  if (!network) return addresses;
  const fitting = addresses.filter((address) => isLoopback(address) === (network === ownNetwork));
  return fitting.length ? fitting : addresses;
}

export const formatAddress = (address: string, port: number): string =>
  `${isIPv6(address) ? `[${address}]` : address}:${port}`;
