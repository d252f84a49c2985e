// Submits the simulation of solver.ts, or finds it running, and watches it. End this program and start it again: the job goes on.
// npx tsx examples/simulation/client.ts [port] [steps]
import { connect } from 'panarray';

const [port = '7400', steps = '20000'] = process.argv.slice(2);
const cluster = await connect<typeof import('./solver.js')>(port);

async function watch() {
  for await (const v of cluster.watch<'float64'>('v'))
    console.log(`version ${v.version}: the middle row's peak is ${Math.max(...(await v.slice(128).get())).toFixed(4)}`);
}

const running = (await cluster.jobs()).find(({ state }) => state === 'running');
const job = (running && (await cluster.job<number>(running.id))) ?? (await cluster.submit('simulate', Number(steps)));
watch().catch(() => {});
console.log(`the mean of v is ${await job.result()}`);
await cluster.close();
