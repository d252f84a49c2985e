// The entry point of the monitor's thread in a job of one rank, which has no progress thread.
import { isSupervised } from '../transport/channel.js';
import { writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { workerData } from 'node:worker_threads';
import { endProcess } from '../support/ending.js';
import { RankFailedError } from '../support/errors.js';
import type { MonitorSetup } from './messages.js';
import { Monitor } from './monitor.js';

/** For clients to be told. */
const LAST_MILLISECONDS = 100;

const monitor: Monitor = new Monitor(workerData as MonitorSetup, (what) => {
  const error = new RankFailedError(`rank 0 on ${hostname()} ${what}`, 0, hostname());
  setTimeout(endProcess, LAST_MILLISECONDS);
  monitor.failed(error);
  if (!isSupervised()) writeSync(2, `panarray: ${error.message}\n`);
});
monitor.offerStatus();
