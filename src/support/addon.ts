import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { checkChoice } from './checks.js';
import { messageOf, PanarrayError } from './errors.js';
import { packageFile } from './package.js';

export const addonFileFor = (platform: string, arch: string): string =>
  packageFile(`build/kernels-${platform}-${arch}.node`);
const ADDON_FILE = addonFileFor(process.platform, process.arch);

export type Increments = [src: number, dst: number, index: number];

/** The calls of linux/mapping.c. */
export interface Mapping {
  pageBytes: number;
  createFile: (bytes: number, name: string) => number;
  closeFile: (fd: number) => number;
  mapFile: (fd: number, bytes: number) => number;
  alias: (from: number, to: number, bytes: number) => number;
  unmap: (address: number, bytes: number) => number;
  collapse: (address: number, bytes: number) => number;
  populate: (address: number, bytes: number) => number;
  yieldCore: () => number;
  createPipe: () => number;
}

type Updating = (kind: number, update: number, count: number, ...operands: [number, number, number, number]) => void;

/** The calls of transport/websocket/stream. A runtime may lack what the optional ones need. */
export interface StreamCalls {
  streamOpen: (fd: number, sendBufferBytes: number) => number;
  streamHold: (stream: number, holds: number) => void;
  streamSend: (stream: number, head: number, headBytes: number, body: number, bytes: number, mode: number) => number;
  streamReceive: (stream: number, address: number, room: number) => number;
  streamPour: (stream: number, base: number, spans: number, bytes: number, lends: number) => void;
  streamFill: (stream: number, base: number, spans: number, bytes: number, skipped: number) => number;
  streamTake: (stream: number) => number;
  streamEnd: (stream: number) => void;
  streamGiveUpAfter: (stream: number, milliseconds: number) => void;
  watchOpen?: (stream: number, holdsLoop: number, listener: (events: number) => void) => number;
  watchOrder?: (watcher: number, order: number) => number;
  tlsStart?: (stream: number, accepts: number, isKeyed: number, ...credentialsAndEarlyBytes: number[]) => number;
  tlsPeer?: (stream: number) => Buffer | string | undefined;
}

export interface Addon extends StreamCalls {
  vectorBytes: number;
  /** Gives what runs a program. Its four operands are the doubles at this address: program, src, dst and index. */
  runnerOf: (operands: number) => () => void;
  /** A run, `count` times, with a step added to each of its three operands. */
  repeat: (program: number, src: number, dst: number, index: number, count: number, ...steps: Increments) => void;
  firstOutside: (list: number, integers: number, length: number, first: number, step: number, extent: number) => number;
  dealListed: (request: number) => void;
  algebra: (request: number) => void;
  sequences: (request: number) => void;
  sortLines: (request: number) => void;
  mergeRuns: (type: number, starts: number, runs: number, ...memories: number[]) => void;

  loadLibrary: (path: string) => number;
  findFunction: (library: number, name: string) => number;
  unloadLibrary: (library: number) => void;
  callFunction: (address: number, args: number, givesPointer: number) => number;
  callLater: (address: number, args: Float64Array) => Promise<number>;
  runLoop: (kernel: number, tiles: number, count: number, memories: number) => void;
  interpret: (program: number, tiles: number, count: number, memories: number) => void;
  copy: (to: number, from: number, bytes: number) => void;
  copyNarrow: (to: number, from: number, itemBytes: number, count: number, toStep: number, fromStep: number) => void;
  address: (view: Uint8Array) => number;
  weakReference: (target: object) => number;
  isCollected: (reference: number) => boolean;
  dropReference: (reference: number) => void;
  exitOnSignal: (signal: number) => void;
  flagOnSignal: (signal: number, flag: number) => void;

  /** Gives what runs a command list. The run that it is to do lies at this address. */
  executorOf: (run: number) => () => void;
  /** Gives what binds and runs a plan, for the request at this address. */
  binderOf: (request: number) => (() => void) | undefined;
  updateListed: (...call: [...Parameters<Updating>, alone: number]) => void;
  updateStrided: Updating;
  /** The rest exist only on Linux. */
  advise?: (address: number, bytes: number, discard: 0 | 1) => void;
  mapping?: Mapping;
}

let loaded: Addon | null | undefined;

/** The native back end, or null when WebAssembly is to run. */
export function addon(): Addon | null {
  if (loaded !== undefined) return loaded;
  const forced =
    process.env.PANARRAY_BACKEND && checkChoice('PANARRAY_BACKEND', process.env.PANARRAY_BACKEND, ['native', 'wasm']);
  if (forced === 'wasm') return (loaded = null);
  try {
    loaded = createRequire(import.meta.url)(ADDON_FILE) as Addon;
    // Deno's file calls know only the descriptors that Deno opened, so its ranks share no memory.
    if (process.versions.deno) loaded.mapping = undefined;
    return loaded;
  } catch (error) {
    const cause = messageOf(error).split('\n')[0];
    if (forced)
      throw new PanarrayError(
        `PANARRAY_BACKEND is native, but the addon does not load (${cause}). Unset it, or reinstall with a C compiler.`,
      );
    if (isMainThread && !quiet) {
      console.error(
        `panarray: no native kernels (${cause}); using WebAssembly, which is slower. PANARRAY_BACKEND=wasm silences this.`,
      );
    }
    return (loaded = null);
  }
}

let quiet = false;

/** A job mentions the fallback once, so all ranks but one call this. */
export function keepFallbackQuiet(): void {
  quiet = true;
}
