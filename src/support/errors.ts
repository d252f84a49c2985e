/** The base of every error that panarray raises on purpose. Its message names the cause and the fix. */
export class PanarrayError extends Error {
  constructor(message: string, options?: ErrorOptions) {
    // The default of ten frames would end within panarray.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = Math.max(stackTraceLimit, 50);
    super(message, options);
    Error.stackTraceLimit = stackTraceLimit;
    this.name = new.target.name;
  }
}

/** An argument, a setting or a file's content is not valid. */
export class ArgumentError extends PanarrayError {}

/** Shapes, sections or distributions do not fit together. */
export class ShapeError extends PanarrayError {}

/** An element type does not suit the call. */
export class DtypeError extends PanarrayError {}

/** An array or a plan was used after `free()`, or a team after `close()`. */
export class FreedError extends PanarrayError {}

/** An array was written or freed after an expression that reads it was built. */
export class StaleError extends PanarrayError {}

/** More memory was asked for than is free. Nothing was allocated. */
export class MemoryError extends PanarrayError {}

/** There is no GPU that can run the call, an array is on another device than it must be, or the driver failed. */
export class DeviceError extends PanarrayError {}

/** A matrix has no inverse: elimination found only zeros in a column. */
export class SingularError extends PanarrayError {
  constructor(
    message: string,
    readonly column = -1,
  ) {
    super(message);
  }
}

/** An iteration did not reach its tolerance. */
export class ConvergenceError extends PanarrayError {}

/** A file cannot be read or written, or is not what it should be. */
export class FileError extends PanarrayError {}

/** Ranks disagree about which call comes next, or wait for something that cannot come. */
export class MismatchError extends PanarrayError {}

/** A cluster's queue is full. The call was not made. */
export class BusyError extends PanarrayError {}

/** A rank threw, died, froze or never joined. The job cannot go on. */
export class RankFailedError extends PanarrayError {
  constructor(
    message: string,
    readonly rank: number,
    readonly host: string,
  ) {
    super(message);
  }
}

/** @internal */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** @internal Names the cause of a system error that would otherwise be taken for one of the network or the program. */
export function withAdvice(message: string): string {
  if (!/\bE[MN]FILE\b/.test(message) || message.includes('ulimit')) return message;
  return `${message}. There are too few file descriptors: raise the limit with ulimit -n`;
}

/** An error as plain data, to be thrown again in another process. */
export interface Sendable {
  name: string;
  message: string;
  stack?: string;
  /** Its own fields that can travel. */
  fields?: Record<string, unknown>;
  /** Those of them that are errors, such as its cause. */
  inner?: Record<string, Sendable | Sendable[]>;
}

const MAX_CAUSES = 8;
const MAX_INNER_ERRORS = 16;

function tryToClone(value: unknown): [unknown] | [] {
  try {
    return [value instanceof URL ? value.href : structuredClone(value)];
  } catch {
    return [];
  }
}

/** @internal */
export function sendable(error: unknown, depth = 0): Sendable {
  if (!(error instanceof Error)) return { name: 'Error', message: messageOf(error) };
  const [fields, inner]: [Record<string, unknown>, Sendable['inner'] & object] = [{}, {}];
  for (const key of Object.getOwnPropertyNames(error)) {
    if (['name', 'message', 'stack', '__proto__'].includes(key)) continue;
    const value: unknown = Object.getOwnPropertyDescriptor(error, key)?.value;
    const areErrors = Array.isArray(value) && value.length > 0 && value.every((one) => one instanceof Error);
    if (!areErrors && !(value instanceof Error)) for (const copy of tryToClone(value)) fields[key] = copy;
    else if (depth >= MAX_CAUSES) continue;
    else if (areErrors)
      inner[key] = value.slice(0, MAX_INNER_ERRORS).map((one) => sendable(one, Math.max(depth + 1, MAX_CAUSES - 1)));
    else inner[key] = sendable(value, depth + 1);
  }
  return { name: error.name, message: error.message, stack: error.stack, fields, inner };
}

/** @internal */
export function reviveError({ name, message, stack, fields, inner = {} }: Sendable): Error {
  const ours = [
    PanarrayError,
    ArgumentError,
    ShapeError,
    DtypeError,
    FreedError,
    StaleError,
    MemoryError,
    DeviceError,
    MismatchError,
    BusyError,
    FileError,
    SingularError,
    ConvergenceError,
    RankFailedError,
  ];
  const classes = [...ours, TypeError, RangeError, SyntaxError, ReferenceError] as (new (message: string) => Error)[];
  const error = new (classes.find((one) => one.name === name) ?? Error)(message);
  const errors = Object.entries(inner).map(
    ([key, one]) => [key, Array.isArray(one) ? one.map((each) => reviveError(each)) : reviveError(one)] as const,
  );
  Object.assign(error, fields, Object.fromEntries(errors), { name }, stack && { stack });
  return error;
}
