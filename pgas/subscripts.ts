// JavaScript would take `a[0] = 5` as a new property, and `a[0]` as a missing one, both silently.
import { ArgumentError } from '../src/support/errors.js';

const NAME = /^[\p{ID_Start}_$][\p{ID_Continue}$]*$/u;
const INDEX = /^-?\d[\d,-]*$/;

/** Makes both throw for all objects with this prototype. Only a lookup that finds nothing else comes as far as the proxy. */
export function refuseSubscripts(prototype: object): void {
  const handler: ProxyHandler<object> = {
    get(target, key, receiver): unknown {
      if (typeof key === 'string' && INDEX.test(key))
        throw new ArgumentError(
          `An array has no JavaScript subscripts. For a[${key}], use await a.slice(${key}).get().`,
        );
      return Reflect.get(target, key, receiver);
    },
    set(target, key, value, receiver): boolean {
      if (typeof key === 'string' && !NAME.test(key))
        throw new ArgumentError('An array has no JavaScript subscripts. For a[i] = x, use await a.slice(i).assign(x).');
      return Reflect.set(target, key, value, receiver);
    },
  };
  // Every promise of an array asks it for `then`.
  Object.setPrototypeOf(prototype, Object.create(new Proxy({}, handler), { then: { writable: true } }) as object);
}
