// V8 11, which Node 20 has, starts its costly optimiser after a function has run for about a tenth of a millisecond. It counts
// on a spare core. Without one, all ranks wait for each compilation, so it pays only for code that has run much longer.
import { setFlagsFromString } from 'node:v8';

/** The bytecode that a function runs between two looks at it. V8's own figure is 132 KiB. */
const BUDGET_BYTES = 2 ** 20;

/** Later versions have a quick compiler in between, and no such flag. */
export function optimiseLater(): void {
  const isChosen = process.execArgv.some((word) => /^--interrupt[-_]budget=/.test(word));
  if (process.versions.v8.startsWith('11.') && !isChosen) setFlagsFromString(`--interrupt-budget=${BUDGET_BYTES}`);
}
