// Calls that need no input from outside resolve as microtasks, and a loop of them would never let a timer or a signal in.
import process from 'node:process';
import { setImmediate as nextTurn } from 'node:timers/promises';

const LONGEST_TURN_SECONDS = 0.004;

/** This turn of the event loop: when it was first seen, and its end. */
let turn: { started: number; ended: Promise<void> } | undefined;
let turns = 0;

/** How many turns of the event loop have had calls in them. */
export const turnCount = (): number => turns;

/** Reading the time costs a tenth of the shortest statement, so calls that end within one tick of a coarse clock share a reading. */
const clock = { tick: 0, tickOfReading: 0, reading: 0, isFresh: false };

/** Gives the coarse clock of the call that is ending. */
export function noteTick(tick: number): void {
  clock.tick = tick;
}

/** The process's uptime, for a call that is ending. `turnIfDue` takes it over. */
export function timeOfEnd(): number {
  if (clock.tick === 0 || clock.tick !== clock.tickOfReading) clock.reading = process.uptime();
  clock.tickOfReading = clock.tick;
  clock.tick = 0;
  clock.isFresh = true;
  return clock.reading;
}

/** Nothing, or a promise of the event loop's next turn if this one has grown long. */
export function turnIfDue(): Promise<void> | undefined {
  const now = clock.isFresh ? clock.reading : process.uptime();
  clock.isFresh = false;
  turn ??= { started: now, ended: nextTurn().then(() => (turns++, (turn = undefined))) };
  return now - turn.started > LONGEST_TURN_SECONDS ? turn.ended : undefined;
}

const RESOLVED = Promise.resolve();

let burst = 1;
let isBurstWatched = false;

function endBurst(): void {
  burst++;
  isBurstWatched = false;
}

/** A number for the code that runs now, which has changed by the time that anything awaited from here on resumes. */
export function currentBurst(): number {
  if (!isBurstWatched) void RESOLVED.then(endBurst);
  isBurstWatched = true;
  return burst;
}

export const doneInTurn = (): Promise<void> => turnIfDue() ?? RESOLVED;

/** A promise of the value, which waits for the event loop's next turn if this one has grown long. */
export function resolvedInTurn<T>(value: T): Promise<T> {
  return turnIfDue()?.then(() => value) ?? Promise.resolve(value);
}
