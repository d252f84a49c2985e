// npm run bench [-- NAME…]: runs the cases whose names start with one of these, or all, and prints one table.
// With --against REVISION, the headline cases also race that revision of panarray.
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { ALGEBRA_CASES } from './cases/algebra.js';
import { ARRAY_CASES } from './cases/arrays.js';
import { CALL_CASES } from './cases/calls.js';
import { EXCHANGE_CASES } from './cases/exchange.js';
import { EXPRESSION_CASES } from './cases/expressions.js';
import { FABRIC_CASES } from './cases/fabric.js';
import { FFT_CASES } from './cases/fft.js';
import { FILE_CASES } from './cases/files.js';
import { GPU_CASES } from './cases/gpu.js';
import { headlineCases } from './cases/headline.js';
import { HPCC_CASES } from './cases/hpcc.js';
import { LOOP_CASES } from './cases/loops.js';
import { SCHEDULE_CASES } from './cases/schedules.js';
import { SERVICE_CASES } from './cases/services.js';
import { SMALL_CASES } from './cases/small.js';
import { STATEMENT_CASES } from './cases/statements.js';
import { SUBSCRIPT_CASES } from './cases/subscripts.js';
import { WIRE_CASES } from './cases/wire.js';
import { FOLDER, peer } from './contenders.js';
import { benchKernels } from './kernels.js';
import { type Cases, race } from './race.js';
import { chart, markdownTable, type Measured } from './report.js';
import { buildRevision } from './revision.js';

const { positionals: wanted, values } = parseArgs({ allowPositionals: true, options: { against: { type: 'string' } } });
const CASES: Cases = {
  ...headlineCases(values.against === undefined ? undefined : await buildRevision(values.against)),
  ...FFT_CASES,
  ...ARRAY_CASES,
  ...SMALL_CASES,
  ...LOOP_CASES,
  ...SUBSCRIPT_CASES,
  ...EXPRESSION_CASES,
  ...STATEMENT_CASES,
  ...CALL_CASES,
  ...EXCHANGE_CASES,
  ...WIRE_CASES,
  ...FABRIC_CASES,
  ...SCHEDULE_CASES,
  ...HPCC_CASES,
  ...ALGEBRA_CASES,
  ...FILE_CASES,
  ...SERVICE_CASES,
  ...GPU_CASES,
  kernels: async () => (await benchKernels(), []),
};
const names = Object.keys(CASES).filter((name) =>
  wanted.length ? wanted.some((start) => name.startsWith(start)) : !(name in GPU_CASES),
);
if (names.length === 0) throw new Error(`The cases are ${Object.keys(CASES).join(', ')}.`);

const best = await race({
  fma: peer('limits', ['fma']),
  copy: peer('limits', ['copy']),
  tcp: peer('limits', ['tcp'], 2),
});
const limits = { flops: 2 ** 28 / best.fma, copiedBytes: 2 ** 26 / best.copy, sentBytes: 2 ** 26 / best.tcp };
const rows: Measured[] = [];
for (const name of names) {
  const started = performance.now();
  rows.push(...(await CASES[name]()).map((row) => ({ ...row, limits })));
  // A later case may fail, and this one's rows should outlast that.
  writeFileSync(join(FOLDER, 'table.md'), markdownTable(rows));
  console.error(`${name} took ${((performance.now() - started) / 1000).toFixed(0)} s`);
}

const [flops, copied, sent] = Object.values(limits).map((rate) => (rate / 1e9).toFixed(1));
const text = `${cpus().length} cores of an ${cpus()[0].model.trim()}, Node ${process.versions.node}. One core reaches ${flops} Gflop/s in multiply-adds
and copies ${copied} GB/s; raw TCP on loopback carries ${sent} GB/s each way.\n\n${markdownTable(rows)}\n`;
console.log(text);
writeFileSync(join(FOLDER, 'table.md'), text);
writeFileSync(join(FOLDER, 'ratios.svg'), chart(rows));
