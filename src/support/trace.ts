// Spans of time on each thread, for the timeline that `--trace` writes. They lie in shared memory, so that another thread can
// still write them out when this one is stuck.

/** Times are microseconds of the wall clock. `bytes` are those that it sent or copied, and `line` is the program's. */
export type TimeSpan = [name: string, start: number, duration: number, bytes?: number, line?: string];

/** For each span: where its name starts, its start, its duration, its bytes, and where its line starts. The last two may be −1. */
const FIELDS = 5;

/** Later spans are dropped, so that tracing a long run cannot exhaust memory. */
const MAX_SPANS = 500_000;
const NAMES_BYTES = 2 ** 20;
const MAX_NAME_LENGTH = 120;
/** The log's counts of spans and of the bytes of their names. */
const SPANS = 0;
const NAMES = 1;
const COUNTS_BYTES = 8;

export class SpanLog {
  private readonly counts: Int32Array;
  private readonly numbers: Float64Array;
  /** A line for each. */
  private readonly names: Buffer;
  private readonly places = new Map<string, number>();

  constructor(readonly buffer = new SharedArrayBuffer(COUNTS_BYTES + 8 * FIELDS * MAX_SPANS + NAMES_BYTES)) {
    this.counts = new Int32Array(buffer, 0, 2);
    this.numbers = new Float64Array(buffer, COUNTS_BYTES, FIELDS * MAX_SPANS);
    this.names = Buffer.from(buffer, COUNTS_BYTES + 8 * FIELDS * MAX_SPANS);
  }

  private placeOf(name: string): number | undefined {
    const known = this.places.get(name);
    const end = this.counts[NAMES];
    if (known !== undefined || end + 8 * MAX_NAME_LENGTH > NAMES_BYTES) return known;
    this.counts[NAMES] += this.names.write(`${JSON.stringify(name.slice(0, MAX_NAME_LENGTH))}\n`, end);
    this.places.set(name, end);
    return end;
  }

  add(name: string, start: number, duration: number, bytes = -1, line?: string): void {
    const count = this.counts[SPANS];
    const place = this.placeOf(name);
    if (count === MAX_SPANS || place === undefined) return;
    this.numbers.set([place, start, duration, bytes, (line && this.placeOf(line)) || -1], FIELDS * count);
    Atomics.store(this.counts, SPANS, count + 1);
  }

  read(): TimeSpan[] {
    const { numbers, names } = this;
    const texts: Record<number, string> = {};
    const textAt = (place: number): string =>
      (texts[place] ??= JSON.parse(names.toString('utf8', place, names.indexOf(10, place))) as string);
    return Array.from({ length: Atomics.load(this.counts, SPANS) }, (_, i) => {
      const [name, start, duration, bytes, line] = numbers.subarray(FIELDS * i, FIELDS * (i + 1));
      return [textAt(name), start, duration, bytes < 0 ? undefined : bytes, line < 0 ? undefined : textAt(line)];
    });
  }
}

let log: SpanLog | undefined;

/** This thread's spans go there from now on. */
export const traceTo = (wanted: SpanLog | undefined): void => void (log = wanted);
export const isTracing = (): boolean => log !== undefined;
export const wallMicroseconds = (time = performance.now()): number => 1000 * (performance.timeOrigin + time);

/** Records a span from `started`, a value of `performance.now()`, until now. Returns its length in seconds. */
export function endSpan(name: string, started: number, bytes?: number, line?: string): number {
  const elapsed = performance.now() - started;
  log?.add(name, wallMicroseconds(started), 1000 * elapsed, bytes, line);
  return elapsed / 1000;
}
