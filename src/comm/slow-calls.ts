import { formatRanks } from '../support/format.js';
import type { Membership } from './call.js';

/** Says which ranks have not entered the team's `number`-th collective. Only the lowest rank that has arrived speaks. */
export function warnOfAbsent({ runtime, members, rank, id }: Membership, number: number, text: string): void {
  const isAbsent = async (peer: number): Promise<boolean> =>
    (await runtime.endpoint?.hasCounted(peer, id, number)) === false;
  const warn = async (): Promise<void> => {
    for (const lower of members.slice(0, rank)) if (!(await isAbsent(lower))) return;
    const flags = await Promise.all(members.map(isAbsent));
    const absent = members.filter((_, i) => flags[i]).sort((a, b) => a - b);
    const hosts = [...new Set(absent.map((peer) => runtime.topology.hostOf(peer)))].slice(0, 8).join(', ');
    if (absent.length)
      console.error(
        `panarray: warning: rank ${runtime.rank} has waited ${runtime.warnSeconds} s in ${text}; not yet arrived: ${formatRanks(absent)} (on ${hosts}).`,
      );
  };
  // If the job fails meanwhile, the call itself reports that.
  warn().catch(() => {});
}
