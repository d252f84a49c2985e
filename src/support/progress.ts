import type * as Bars from 'cli-progress';
import { library } from './package.js';

export interface ProgressBar {
  update: (fraction: number, note?: string) => void;
  finish: () => void;
}

/** Where the output is a file or a pipe, a line is written this often instead. */
const LINE_MILLISECONDS = 2000;

/** A bar on standard error. Work that ends quickly shows nothing outside a terminal. */
export function progressBar(label: string): ProgressBar {
  const { SingleBar } = library<typeof Bars>('cli-progress');
  /** Its timer must not keep a failed command alive. */
  class Bar extends SingleBar {
    declare private readonly timer: NodeJS.Timeout;

    override render(): void {
      super.render();
      this.timer.unref();
    }
  }
  const format = `${label} [{bar}] {percentage}% {note}`;
  const bar = new Bar({
    format,
    barsize: 24,
    clearOnComplete: true,
    linewrap: true,
    noTTYOutput: true,
    notTTYSchedule: LINE_MILLISECONDS,
  });
  const shownFrom = performance.now() + (process.stderr.isTTY ? 0 : LINE_MILLISECONDS);
  return {
    update(fraction, note = '') {
      if (bar.isActive) bar.update(fraction, { note });
      else if (performance.now() >= shownFrom) bar.start(1, fraction, { note });
    },
    finish: () => bar.stop(),
  };
}

let programBar: ProgressBar | undefined;

/** The bar of `world.progress`, which shows only on a terminal, and ends at 1. */
export function drawProgress(fraction: number): void {
  if (process.stderr.isTTY && fraction < 1) return (programBar ??= progressBar('progress')).update(fraction);
  programBar?.finish();
  programBar = undefined;
}
