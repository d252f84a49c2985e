// The program of each rank that `launch` starts.
import { spmd } from '../pgas/world.js';
import { ApplicationSource } from './request-sources.js';
import { ClusterRank } from './rank.js';

// A service manager sends it to the application too, which may need its ranks while it drains. They end when it does.
process.on('SIGTERM', () => {});

// The application reports failures, so a rank just ends. Timers that the module left must not keep it.
await spmd((world) =>
  new ClusterRank(
    world,
    world.rank === 0 ? new ApplicationSource(world.runtime.monitor, world.size) : undefined,
  ).serve(),
).catch(() => process.exit(1));
process.exit(0);
