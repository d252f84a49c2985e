// Chooses the back end of this process.
import { checkArguments } from '../support/arguments.js';
import { addon } from '../support/addon.js';
import type { Device } from './device.js';
import { engine } from './engine.js';
import { nativeDevice } from './native.js';
import { wasmDevice } from './wasm.js';

let chosen: Device | undefined;

/** The processor as a device. */
export const cpu = (): Device => (chosen ??= (addon() ? nativeDevice : wasmDevice)(engine()));

/** The back end that runs the kernels in this process. */
export function backend(): 'native' | 'wasm' {
  checkArguments('backend', arguments, 0);
  return addon() ? 'native' : 'wasm';
}
