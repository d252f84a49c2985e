// What a rank counts of its own work.

export interface Stats {
  /** Array data and values sent or passed on to other ranks, without headers. */
  bytesSent: number;
  messagesSent: number;
  /** Redistributions in which ranks could exchange data. */
  exchanges: number;
  teamsCreated: number;
  plansBuilt: number;
}
