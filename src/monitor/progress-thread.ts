// The entry point of the progress thread, which the monitor shares with the transport's links.
import { workerData } from 'node:worker_threads';
import { SpanLog, traceTo } from '../support/trace.js';
import type { NetConfig } from '../transport/index.js';
import { serveLinks } from '../transport/links.js';
import { type MonitorSetup, STATUS_AFTER_MILLISECONDS } from './messages.js';
import { Monitor } from './monitor.js';

const { config, parent, setup } = workerData as { config: NetConfig; parent: number; setup: MonitorSetup };
if (setup.tracing) traceTo(new SpanLog(setup.tracing.logs[1]));

await serveLinks(config, parent, (peers, fail) => {
  const monitor = new Monitor(setup, fail, peers);
  return {
    joined(isFirstOnHost) {
      if (isFirstOnHost) setTimeout(() => monitor.offerStatus(), STATUS_AFTER_MILLISECONDS);
    },
    failed: (error) => monitor.failed(error),
  };
});
