// Chooses the back end of this process.
import { addon } from '../../support/addon.js';
import { checkArguments } from '../../support/arguments.js';
import { ELEMENT_BYTES, type Precision } from '../../memory/items.js';
import type { Backend } from './backend.js';
import { engine } from './engine.js';
import { nativeBackend } from './native.js';
import { wasmBackend } from './wasm.js';

let chosen: Backend | undefined;

/** What runs the processor's ready-made kernels. */
export const currentBackend = (): Backend => (chosen ??= (addon() ? nativeBackend : wasmBackend)(engine()));

/** The back end that runs the kernels in this process. */
export function backend(): 'native' | 'wasm' {
  checkArguments('backend', arguments, 0);
  return addon() ? 'native' : 'wasm';
}

export const lanesOf = (precision: Precision): number => currentBackend().vectorBytes / ELEMENT_BYTES[precision];
