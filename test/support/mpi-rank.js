// mpi-rank.js MODULE SOCKET: a rank under mpirun, which runs the calls that mpi.ts sends to rank 0.
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { deserialize, serialize } from 'node:v8';
import { spmd } from 'panarray';

const exported = await import(process.argv[2]);

await spmd(async (world) => {
  const socket = world.rank === 0 ? connect(process.argv[3]) : undefined;
  const lines = socket && createInterface(socket)[Symbol.asyncIterator]();
  for (let line; (line = await world.broadcast((await lines?.next())?.value ?? ''));) {
    const [name, args] = deserialize(Buffer.from(line, 'base64'));
    const value = await exported[name](world, ...args);
    socket?.write(`${serialize(value).toString('base64')}\n`);
  }
});
