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
  mapFile: (fd: number, bytes: number) => number;
  alias: (from: number, to: number, bytes: number) => number;
  unmap: (address: number, bytes: number) => number;
  collapse: (address: number, bytes: number) => number;
  populate: (address: number, bytes: number) => number;
  yieldCore: () => number;
  createPipe: () => number;
}

type Updating = (kind: number, update: number, count: number, ...operands: [number, number, number, number]) => void;

export interface Addon {
  vectorBytes: number;
  /** Gives what runs a program. Its four operands are the doubles at this address: program, src, dst and index. */
  runnerOf: (operands: number) => () => void;
  /** A run, `count` times, with a step added to each of its three operands. */
  repeat: (program: number, src: number, dst: number, index: number, count: number, ...steps: Increments) => void;
  play: (calls: number, count: number) => void;
  firstOutside: (list: number, integers: number, length: number, first: number, step: number, extent: number) => number;
  dealListed: (request: number) => void;
  sortLines: (request: number) => void;
  tlsOpen: (key: number, accepts: number) => number;
  tlsStep: (session: number, step: number, address: number, bytes: number) => number;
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
  setSendBuffer: (fd: number, bytes: number) => void;
  duplicate: (fd: number) => number;
  send: (fd: number, head: number, headBytes: number, body: number, bodyBytes: number, more: number) => number;
  receive: (fd: number, address: number, bytes: number) => number;
  receiveRuns: (fd: number, base: number, runs: number, count: number, from: number) => number;
  updateListed: (...call: [...Parameters<Updating>, alone: number]) => void;
  updateStrided: Updating;
  /** The rest exist only on Linux. */
  advise?: (address: number, bytes: number, discard: 0 | 1) => void;
  mapping?: Mapping;
  setLowWater?: (fd: number, bytes: number) => void;
  lend?: (fd: number, head: Uint8Array, runs: Float64Array, from: number) => number;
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
