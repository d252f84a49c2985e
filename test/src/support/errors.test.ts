import { expect, test } from 'vitest';
import * as errors from '../../../src/support/errors.js';

const CLASSES = Object.values(errors).filter((one) => one.prototype instanceof Error);

test('each of our errors keeps its class when it comes from another process', () => {
  const revived = CLASSES.map((Class) => errors.reviveError(errors.sendable(new Class('why'))));
  expect(revived.map((error) => error.constructor)).toEqual(CLASSES);
  expect(CLASSES).toContain(errors.BusyError);
});
