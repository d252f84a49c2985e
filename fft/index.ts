// Distributed transforms. `requests/` checks what users ask for, `algorithms/` turns that into a chain of `steps/`, `tuner/`
// searches their settings, and `local/` plans within one rank. Begin with plan.ts, and then algorithms/solve.ts.

/** @module panarray/fft */
// It lets a program without spmd join its job.
import '../pgas/world.js';

export type { Timings } from './steps/step.js';
export { convolve, type ConvolveOptions } from './convolve.js';
export {
  fftfreq,
  fftshift,
  ifftshift,
  localWavenumbers,
  rfftfreq,
  type ShiftOptions,
  type WavenumberOptions,
} from './frequencies.js';
export { nextFastLength } from '../src/device/fft/lengths.js';
export { type LocalFftPlan, planLocalFft } from './local/plan.js';
export type { TrigType } from '../src/device/fft/spec.js';
export type { Kind, Norm, TransformOptions } from './local/transform.js';
export {
  dct,
  dctn,
  dst,
  dstn,
  fft,
  fft2,
  fftn,
  hfft,
  idct,
  idctn,
  idst,
  idstn,
  ifft,
  ifft2,
  ifftn,
  ihfft,
  irfft,
  irfft2,
  irfftn,
  rfft,
  rfft2,
  rfftn,
} from './one-shot.js';
export type { FftnOptions, FftOptions, Signal, TrigOptions } from './expressions.js';
export { type FftPlan, planFft, type PlanOptions, type Spectrum } from './plan.js';
export type { Decomposition } from './algorithms/problem.js';
export type { Tuning } from './tuner/tuning.js';
export type { IntegerType } from './requests/floating.js';
export type { AxisKind } from './requests/kinds.js';
