// The module of every rank that `onRanks` starts.
import * as panarray from 'panarray';
import * as fft from 'panarray/fft';
import * as hpcc from 'panarray/hpcc';
import * as linalg from 'panarray/linalg';
import * as np from 'panarray/numpy';
import * as fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import * as replays from '../numpy/replay.js';
import * as dft from './dft.js';
import * as local from './local.js';
import * as model from './model.js';

const imports = {
  ...fs,
  ...local,
  sleep: setTimeout,
  setTimeout,
  ...panarray,
  ...fft,
  ...hpcc,
  ...linalg,
  np,
  ...replays,
  ...dft,
  ...model,
};

export async function run(world, source, args) {
  // vitest turns each imported name into a member of a numbered object.
  const main = new Function('imports', `return ${source.replace(/__vi\w*_import_\d+__/g, 'imports')}`)(imports);
  return world.gather(await main(world, ...args));
}
