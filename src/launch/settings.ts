// The PANARRAY_* environment variables that say how ranks connect.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { createSecureContext } from 'node:tls';
import type { Address, DashboardSpec } from '../monitor/messages.js';
import { checkChoice, checkInteger } from '../support/checks.js';
import { ArgumentError, messageOf } from '../support/errors.js';
import { show } from '../support/format.js';
import { hostAddresses, isLoopback } from '../transport/addresses.js';
import type { Tls } from '../transport/links.js';
import { TRANSPORT_SETTINGS, type TransportSetting } from '../transport/protocol.js';

export type Environment = Record<string, string | undefined>;

const MIN_SECRET_LENGTH = 16;

export function integerSetting(env: Environment, name: string, low: number, high: number): number | undefined {
  const value = env[name]?.trim();
  return value ? checkInteger(name, /^\d+$/.test(value) ? Number(value) : value, low, high) : undefined;
}

export function secondsSetting(env: Environment, name: string, fallback: number): number {
  const seconds = Number(env[name] || fallback);
  if (seconds >= 0.05 && seconds <= 1e6) return seconds;
  throw new ArgumentError(`${name} must be a number of seconds from 0.05 to 1000000, not ${show(env[name])}.`);
}

export const graceSeconds = (env: Environment): number => secondsSetting(env, 'PANARRAY_GRACE', 1);

/** Kubernetes gives a pod 30 s. */
export const stopSeconds = (env: Environment): number => secondsSetting(env, 'PANARRAY_STOP_TIMEOUT', 25);

function fileSetting(env: Environment, name: string): string | undefined {
  const path = env[name];
  try {
    return path ? readFileSync(path, 'utf8') : undefined;
  } catch (error) {
    throw new ArgumentError(`${name} names a file that cannot be read: ${messageOf(error)}`);
  }
}

export function secretSetting(env: Environment): string | undefined {
  const secret = (env.PANARRAY_SECRET || fileSetting(env, 'PANARRAY_SECRET_FILE'))?.trim();
  if (secret === undefined || secret.length >= MIN_SECRET_LENGTH) return secret;
  throw new ArgumentError(
    `The job's secret has ${secret.length} characters, and needs at least ${MIN_SECRET_LENGTH}. Make one with: openssl rand -hex 32`,
  );
}

export function tlsSetting(env: Environment): Tls {
  const isOff = checkChoice('PANARRAY_TLS', env.PANARRAY_TLS?.trim() || 'on', ['on', 'off']) === 'off';
  const [cert, key, ca] = ['CERT', 'KEY', 'CA'].map((part) => fileSetting(env, `PANARRAY_TLS_${part}`));
  if ([cert, key, ca].every((text) => text === undefined)) return isOff ? 'off' : 'secret';
  if (isOff) throw new ArgumentError('PANARRAY_TLS is off, but certificates are given. Unset the one or the others.');
  if (!cert || !key)
    throw new ArgumentError(
      'wss:// needs both PANARRAY_TLS_CERT and PANARRAY_TLS_KEY. Set them to PEM files, or unset all PANARRAY_TLS_ variables.',
    );
  try {
    createSecureContext({ cert, key, ca });
  } catch (error) {
    throw new ArgumentError(
      `PANARRAY_TLS_CERT and PANARRAY_TLS_KEY are not a matching pair of PEM files: ${messageOf(error)}`,
    );
  }
  return { cert, key, ca, name: env.PANARRAY_TLS_NAME || undefined };
}

export function portsSetting({ PANARRAY_PORTS: text }: Environment): [number, number] {
  if (!text) return [0, 0];
  const [, low, high = low] = /^\s*(\d+)(?:\s*[-:]\s*(\d+))?\s*$/.exec(text) ?? [];
  if (Number(low) >= 1 && Number(low) <= Number(high) && Number(high) <= 65535) return [Number(low), Number(high)];
  throw new ArgumentError(`PANARRAY_PORTS must be a range of ports such as 20000-20099, not ${show(text)}.`);
}

/** The one address to listen on and to advertise, if the user chose one. */
export function interfaceSetting({ PANARRAY_INTERFACE: name }: Environment): string | undefined {
  if (!name) return undefined;
  const [address] = isIP(name) ? [name] : hostAddresses(name);
  if (address && !/^(0\.0\.0\.0|::)$/.test(address)) return address;
  throw new ArgumentError(
    `PANARRAY_INTERFACE is ${show(name)}, but this host's interfaces with an address are ${Object.keys(networkInterfaces()).join(', ')}.`,
  );
}

export function coordinatorSetting({
  PANARRAY_COORDINATOR: text,
}: Environment): { host: string; port: number; secure: boolean } | undefined {
  if (!text) return undefined;
  const [, scheme, bracketed, plain, port] =
    /^\s*(wss?:\/\/)?(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)\/?\s*$/i.exec(text) ?? [];
  if (Number(port) >= 1 && Number(port) <= 65535)
    return { host: bracketed ?? plain, port: Number(port), secure: scheme?.toLowerCase() === 'wss://' };
  throw new ArgumentError(
    `PANARRAY_COORDINATOR must be rank 0's HOST:PORT, such as node1:7400 or [fd00::1]:7400, not ${show(text)}.`,
  );
}

/** `PORT`, which is on loopback, or `HOST:PORT`. */
export function addressSetting(what: string, text: string | undefined): Address | undefined {
  if (!text) return undefined;
  const [, bracketed, plain, port] =
    /^\s*(?:wss?:\/\/)?(?:(?:\[([\da-f:.]+)\]|([\w.-]+)):)?(\d+)\/?\s*$/i.exec(text) ?? [];
  const host = bracketed ?? plain ?? 'localhost';
  if (Number(port) <= 65535) return { host: host === 'localhost' ? '127.0.0.1' : host, port: Number(port) };
  throw new ArgumentError(
    `${what} must be PORT or HOST:PORT, such as 7400, node1:7400 or [fd00::1]:7400, not ${show(text)}.`,
  );
}

/** Each call draws a new token. */
export function dashboardSetting(env: Environment): DashboardSpec | undefined {
  const address = addressSetting('--dashboard', env.PANARRAY_DASHBOARD);
  if (!address) return undefined;
  const token = randomBytes(24).toString('hex');
  const tls = isLoopback(address.host) ? undefined : tlsSetting(env);
  if (typeof tls !== 'string') return { address, token, certificates: tls };
  throw new ArgumentError(
    `A dashboard on ${address.host} needs certificates, since its token would travel in the clear. Set PANARRAY_TLS_CERT and PANARRAY_TLS_KEY, or leave it on loopback and reach it by ssh -L.`,
  );
}

/** A client shows no certificate, so it needs only the authorities that it trusts. */
export function clientTlsSetting(env: Environment): Tls {
  const ca =
    env.PANARRAY_TLS_CERT || env.PANARRAY_TLS?.trim() === 'off' ? undefined : fileSetting(env, 'PANARRAY_TLS_CA');
  return ca === undefined ? tlsSetting(env) : { cert: '', key: '', ca, name: env.PANARRAY_TLS_NAME || undefined };
}

export const transportSetting = (env: Environment): TransportSetting =>
  checkChoice('PANARRAY_TRANSPORT', (env.PANARRAY_TRANSPORT || 'websockets') as TransportSetting, TRANSPORT_SETTINGS);
