// Ranks draw tasks from a counter on rank 0, and add their results to a total there. Rank 0 works too: its progress
// thread serves the others meanwhile.
// panarray run -n 4 examples/work-queue.ts [limit]
import { spmd } from 'panarray';

const [limit = 1_000_000] = process.argv.slice(2).map(Number);
const TASK = 5000;

function isPrime(n: number): boolean {
  for (let d = 2; d * d <= n; d++) if (n % d === 0) return false;
  return n > 1;
}

await spmd(async (world) => {
  const [next, total] = [0, 1].map(() => world.coarray('int32', [1]).on(0));
  for (let first; (first = await next.fetchAdd(TASK)) < limit;) {
    let primes = 0;
    for (let n = first; n < Math.min(first + TASK, limit); n++) if (isPrime(n)) primes++;
    void total.accumulate(Int32Array.of(primes));
  }
  await world.syncAll();
  if (world.rank === 0) console.log(`${(await total.get())[0]} primes below ${limit}`);
});
