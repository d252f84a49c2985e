// The types of a module's functions, as an application sees them.
import type { Section } from '../pgas/section.js';
import type { Team } from '../pgas/team.js';
import type { ArrayHandle } from './handle.js';

/** What stands for a function, a URL or the like in a call's types. No value has this type. */
export interface CannotTravel {
  readonly cannotTravelBetweenProcesses: never;
}

/** A value as the application sees it: with a handle in place of each global array or section. */
export type Remote<T> =
  T extends Section<infer D>
    ? ArrayHandle<D>
    : T extends ArrayBufferView | ArrayBuffer | Date | RegExp | Error
      ? T
      : T extends ReadonlyMap<infer K, infer V>
        ? Map<Remote<K>, Remote<V>>
        : T extends ReadonlySet<infer V>
          ? Set<Remote<V>>
          : T extends
                | ((...args: never[]) => unknown)
                | symbol
                | URL
                | URLSearchParams
                | AbortSignal
                | PromiseLike<unknown>
                | WeakMap<object, unknown>
                | WeakSet<object>
            ? CannotTravel
            : T extends object
              ? { [K in keyof T]: Remote<T[K]> }
              : T;

export type AnyModule = Record<string, (world: Team, ...args: unknown[]) => unknown>;
export type Functions<Module> = {
  [K in keyof Module]: Module[K] extends (world: Team, ...args: never[]) => unknown ? K : never;
}[Exclude<keyof Module, 'onStart' | 'onStop'>] &
  string;
export type ArgumentsOf<F> = F extends (world: Team, ...args: infer A) => unknown
  ? { [K in keyof A]: Remote<A[K]> }
  : never;
export type ResultOf<F> = F extends (...args: never[]) => infer R ? Remote<Awaited<R>> : never;
