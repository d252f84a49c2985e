// Where in the user's program a call was made.
import { pathToFileURL } from 'node:url';
import { PanarrayError, withAdvice } from './errors.js';
import { show } from './format.js';
import { hashText } from './hash.js';
import { packageFile } from './package.js';

const MAX_FRAMES = 10;
/** Up to four of panarray's own, and then the user's. */
const SITE_FRAMES = 6;

/** The frames of a stack that lie in neither panarray nor Node. */
export function userFrames(stack = ''): string[] {
  const ours = packageFile('dist/');
  const hidden = [ours, pathToFileURL(ours).href, '(node:', ' node:', '<anonymous>)', '(index '];
  return stack
    .split('\n')
    .filter((line) => line.startsWith('    at ') && !hidden.some((text) => line.includes(text)))
    .slice(0, MAX_FRAMES);
}

/** The hash of the lines and columns of the innermost frames. Paths are left out, since hosts may differ in them. */
export function callSiteHash(): number {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const traced = { stack: '' };
  Error.stackTraceLimit = SITE_FRAMES;
  Error.prepareStackTrace = (_, frames) =>
    frames
      .filter((frame) => !frame.isAsync?.() && !frame.getFileName()?.startsWith('node:'))
      .map((frame) => `${frame.getLineNumber()}:${frame.getColumnNumber()}`)
      .join();
  try {
    Error.captureStackTrace(traced, callSiteHash);
    return hashText(traced.stack);
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/** Throws the error again. If its stack does not reach the user's program, it gets the frames that await this call. */
export function throwAtCaller(error: unknown): never {
  if (error instanceof PanarrayError && userFrames(error.stack).length === 0) {
    const frames = userFrames(new PanarrayError('').stack);
    if (frames.length) error.stack = [`${error.name}: ${error.message}`, ...frames].join('\n');
  }
  throw error;
}

/** The error in one line, and then the user's frames. */
export const describeFailure = (error: unknown): string =>
  [
    withAdvice(error instanceof Error ? String(error) : show(error)),
    ...userFrames((error as Error | undefined)?.stack),
  ].join('\n');
