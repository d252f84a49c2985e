export interface Workload {
  /** Runs before each turn, outside the timing. */
  before?: () => unknown;
  run: () => unknown;
}

/** The input that peers/fftw.c uses. */
export function fillInput<T extends Float64Array | Float32Array>(data: T): T {
  const period = Math.min(1021, data.length);
  for (let i = 0; i < period; i++) data[i] = i / 1021 - 0.5;
  for (let done = period; done < data.length; done *= 2) data.copyWithin(done, 0, done);
  return data;
}
