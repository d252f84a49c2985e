// The page of `--dashboard`, which runs in the browser. It asks src/monitor/http/dashboard.ts for the job's state each second. Begin here.
import type { LineTotals } from '../src/monitor/lines.js';
import type { JobStatus } from '../src/monitor/status.js';
import { byId } from './elements.js';
import { History } from './history.js';
import { showJobs, showLines, showRanks } from './tables.js';
import { Viewer } from './viewer.js';

const MILLISECONDS = 1000;

const viewer = new Viewer();
let history: History | undefined;

const counted = (count: number, what: string): string => `${count} ${what}${count === 1 ? '' : 's'}`;

function showVerdict(text: string, isBad: boolean): void {
  byId('verdict').textContent = text;
  byId('verdict').classList.toggle('bad', isBad);
}

async function update(): Promise<void> {
  const state = (await (await fetch('state')).json()) as JobStatus & { lines: LineTotals[] };
  const { program, ranks, straggler, clients, queued } = state;
  document.title = `${program} · panarray`;
  byId('program').textContent = program;
  byId('summary').textContent = [counted(ranks.length, 'rank'), counted(clients, 'client'), `${queued} queued`].join(
    ' · ',
  );
  showVerdict(
    straggler === undefined ? 'no straggler' : `the others wait for rank ${straggler}`,
    straggler !== undefined,
  );
  (history ??= new History(ranks.length)).add(ranks);
  showRanks(state);
  showLines(state.lines);
  showJobs(state);
  await viewer.show(state.names);
}

for (;;) {
  if (!document.hidden) await update().catch(() => showVerdict('the job has ended, or cannot be reached', true));
  await new Promise((resolve) => setTimeout(resolve, MILLISECONDS));
}
