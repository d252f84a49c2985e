// The line of the user's source that the current call comes from, through source maps.
import { readFileSync } from 'node:fs';
import { findSourceMap, type SourceMapping } from 'node:module';
import { relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Cache } from './cache.js';
import { packageFile } from './package.js';

export interface SourcePlace {
  /** Its file and its number, as in `solver.ts:12`. */
  line: string;
  /** Empty if the file cannot be read. */
  text: string;
}

/** Each frame costs a microsecond or more. The first number usually gets past panarray's own, and the second always. */
const FRAMES = [8, 24];
const TEXT_LENGTH = 200;
const NOT_THE_USERS = [packageFile('dist/'), pathToFileURL(packageFile('dist/')).href, 'node:'];
/** It calls our commands. */
const COMMAND_PARSER = '/node_modules/commander/';

/** By the place in the code that runs. */
const places = new Cache<SourcePlace>(2 ** 12);

function textOfLine(path: string, line: number): string {
  try {
    return (readFileSync(path, 'utf8').split('\n')[line - 1] ?? '').trim().slice(0, TEXT_LENGTH);
  } catch {
    return '';
  }
}

function sourcePlaceOf(file: string, line: number, column: number): SourcePlace {
  const mapped: Partial<SourceMapping> = findSourceMap(file)?.findEntry(line - 1, column - 1) ?? {};
  const { originalSource = file, originalLine = line - 1 } = mapped;
  const path = originalSource.startsWith('file:') ? fileURLToPath(originalSource) : originalSource;
  return { line: `${relative('', path)}:${originalLine + 1}`, text: textOfLine(path, originalLine + 1) };
}

function usersFrame(_: Error, frames: NodeJS.CallSite[]): NodeJS.CallSite | undefined {
  return frames.find((frame) => {
    const file = frame.getFileName();
    return file && !file.includes(COMMAND_PARSER) && !NOT_THE_USERS.some((start) => file.startsWith(start));
  });
}

function frameOfCaller(frames: number): NodeJS.CallSite | undefined {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const traced: { stack?: NodeJS.CallSite } = {};
  Error.stackTraceLimit = frames;
  Error.prepareStackTrace = usersFrame;
  Error.captureStackTrace(traced, placeOfCaller);
  const frame = traced.stack;
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  return frame;
}

/** Nothing, if neither the stack nor the calls that await it show the user's code. */
export function placeOfCaller(): SourcePlace | undefined {
  const frame = frameOfCaller(FRAMES[0]) ?? frameOfCaller(FRAMES[1]);
  if (!frame) return undefined;
  const file = frame.getFileName() as string;
  const line = frame.getLineNumber() ?? 1;
  const column = frame.getColumnNumber() ?? 1;
  return places.get(`${line} ${column} ${file}`, () => sourcePlaceOf(file, line, column));
}
