// The panarray command. Each subcommand loads only when it runs, so that starting a job stays quick. Each has a file of its name.
import { Command, Option } from 'commander';
import { MAX_THREADS } from '../src/device/threads.js';
import { MAX_RESTARTS } from '../src/launch/restarts.js';
import { version } from '../src/support/package.js';
import { MAX_RANKS, TRANSPORT_SETTINGS } from '../src/transport/protocol.js';
import { axes, integer, memory, shape, size, variable } from './arguments.js';
import { BROKEN_PIPE_CODE, isSupervising, reportFailure } from './job.js';

const program = new Command('panarray')
  .description('Global arrays across processes and hosts, with distributed FFTs and the HPC Challenge benchmarks')
  .version(version())
  .enablePositionalOptions()
  .configureOutput({
    outputError: (text, write) =>
      write(
        `panarray: ${text
          .replace(/^error: /, '')
          .trim()
          .replaceAll('\n', ' ')}. See --help.\n`,
      ),
  });

const job = (name: string, description: string): Command =>
  program
    .command(name)
    .description(description)
    .option(
      '-n, --ranks <count>',
      'how many ranks to start; leave it out under srun, mpirun or Kubernetes',
      integer('-n, the number of ranks,', 1, MAX_RANKS),
    )
    .option(
      '-t, --threads <count>',
      'compute threads a rank (default: its share of the cores)',
      integer('-t, the number of threads,', 1, MAX_THREADS),
    )
    .option('--hostfile <file>', 'start the ranks over ssh on these hosts')
    .addOption(
      new Option('--transport <name>', 'what links ranks that share no memory (default: websockets)').choices(
        TRANSPORT_SETTINGS,
      ),
    )
    .option('--prefix', 'start each line of output with its rank')
    .option('--trace <file>', 'write a timeline of all ranks, for Perfetto')
    .option('--profile', "end with a table of the time spent by each of the program's lines")
    .option(
      '--dashboard <[host:]port>',
      'serve a page that shows the job and its published arrays (default host: loopback)',
    )
    .option('--env <name=value>', 'set a variable on every rank; it may be repeated', variable)
    .option('--metrics <[host:]port>', 'serve /metrics for Prometheus, and /healthz (default host: loopback)');

const restartsOption = (): Option =>
  new Option('--max-restarts <count>', 'start all ranks again after a failure, so many times').argParser(
    integer('--max-restarts', 0, MAX_RESTARTS),
  );

const sizeOption = (): Option =>
  new Option('--size <points>', 'points of the transform, such as 2^24').argParser(size).default(2 ** 24, '2^24');
const deviceOption = (): Option =>
  new Option('--device <device>', 'where arrays live (default: PANARRAY_DEVICE, or cpu)').choices(['cpu', 'gpu']);
const JSON_OUTPUT = ['--json', 'print the results as JSON'] as const;
const AXES = ['--axes <list>', 'the axes to transform, such as 0,1 (default: all)', axes] as const;

let userProgram: (() => Promise<unknown>) | void = undefined as (() => Promise<unknown>) | void;

job('run', 'run a TypeScript or JavaScript program on every rank')
  .argument('<program>')
  .argument('[args...]')
  .addOption(deviceOption())
  .addOption(restartsOption())
  .passThroughOptions()
  .action(
    async (path: string, args: string[], options) =>
      void (userProgram = await (await import('./run.js')).run(path, args, options)),
  );

job('serve', "run a module's exported functions for the applications that connect")
  .argument('<module>')
  .option('--listen <[host:]port>', 'where clients connect; beyond loopback it needs PANARRAY_SECRET', '7400')
  .addOption(deviceOption())
  .addOption(restartsOption())
  .action(async (path: string, options) => (await import('./serve.js')).serveCommand(path, options));

program
  .command('status')
  .description("show what each rank is doing: in this user's jobs on this host, or in a server")
  .argument('[address]', "a server's HOST:PORT")
  .option('--watch', 'show it anew every second')
  .option(...JSON_OUTPUT)
  .action(async (address: string | undefined, options) =>
    (await import('./status.js')).statusCommand(address, options),
  );

job('gfft', 'run and verify the global FFT benchmark')
  .addOption(sizeOption())
  .addOption(deviceOption())
  .option('--repeat <count>', 'how many transforms to time', integer('--repeat', 1, 100_000), 3)
  .option('--sweep', 'run several sizes up to --size on several rank counts, and write a table and a chart')
  .option('--output <name>', "the sweep's files, without .txt and .svg", 'gfft-sweep')
  .option(...JSON_OUTPUT)
  .action(async (options) => (await import('./gfft.js')).gfftCommand(options));

job('hpcc', 'run the HPC Challenge suite, and append the results to hpccoutf.txt')
  .argument('[input]', 'the input file (default: hpccinf.txt, if there is one)')
  .option('--only <list>', 'some of hpl, dgemm, fft, ptrans, randomaccess, stream, latency')
  .option('--memory <amount>', 'size the run without a file, such as 50% or 2GiB over all ranks', memory)
  .option('--output <file>', 'the file to append to', 'hpccoutf.txt')
  .option(...JSON_OUTPUT)
  .action(async (input: string | undefined, options) => (await import('./hpcc.js')).hpccCommand(input, options))
  .command('compare')
  .description("set two output files, ours or HPCC's, side by side")
  .argument('<a>')
  .argument('<b>')
  .option(...JSON_OUTPUT)
  .action(async (a: string, b: string, _, command: Command) =>
    (await import('./hpcc.js')).compareCommand(a, b, command.optsWithGlobals()),
  );

job('fft', 'transform an array in a file')
  .argument('<input>', 'a .npy, .npz, Zarr, HDF5, NetCDF-4 or raw file')
  .argument(
    '<output>',
    'Zarr if it is named *.zarr or lies in such a folder, HDF5 if it is named *.h5, and otherwise .npy',
  )
  .option('--dataset <name>', 'which array of the input, if it has several')
  .option(
    '--output-dataset <name>',
    'the dataset to write in an HDF5 file (default: spectrum, or signal with --inverse)',
  )
  .option('--stored <type>', "the type of a raw input, such as uint16 or '>f4'")
  .option('--stored-shape <lengths>', 'the shape of a raw input, such as 512x512', shape)
  .option(
    '--offset <bytes>',
    'the bytes before the data of a raw input',
    integer('--offset', 0, Number.MAX_SAFE_INTEGER),
  )
  .option('--inverse', 'the inverse transform')
  .option('--real', 'between a real signal and its half spectrum')
  .option(...AXES)
  .option(
    '--shape <lengths>',
    "the signal's lengths, such as 64x63; an odd length needs it with --real --inverse",
    shape,
  )
  .addOption(new Option('--norm <norm>', 'as in NumPy').choices(['backward', 'ortho', 'forward']))
  .addOption(deviceOption())
  .option('--plot <file>', "draw the spectrum's magnitude as a PNG")
  .action(async (input: string, output: string, options) =>
    (await import('./fft.js')).fftCommand(input, output, options),
  );

program
  .command('info')
  .description('list the arrays of a .npy, .npz, Zarr, HDF5 or NetCDF-4 file')
  .argument('<file>')
  .option(...JSON_OUTPUT)
  .action(async (path: string, options) => (await import('./array-files.js')).infoCommand(path, options));

job('tune', 'search for the fastest settings of a transform, and store them for planFft')
  .addOption(sizeOption())
  .addOption(
    new Option('--shape <lengths>', 'the shape of the array, such as 256x256x256').argParser(shape).conflicts('size'),
  )
  .option(...AXES)
  .option('--real', 'a real array')
  .option('--single', 'single precision')
  .option('--destroy-input', 'time it with destroyInput')
  .option('--budget <seconds>', 'the time to spend', integer('--budget', 1, 86_400), 20)
  .option('--trials <count>', 'the most settings to try', integer('--trials', 1, 10_000), 35)
  .option(...JSON_OUTPUT)
  .action(async (options) => (await import('./tune.js')).tuneCommand(options));

job('doctor', 'check the installation, and the links between ranks')
  .addOption(deviceOption())
  .option(...JSON_OUTPUT)
  .action(async (options) => (await import('./doctor.js')).doctorCommand(options));

// A reader that has gone, as `head` does, ends the command quietly. A supervisor first ends its ranks.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (isSupervising()) return;
    if (error.code !== 'EPIPE') throw error;
    process.exit(BROKEN_PIPE_CODE);
  });
}

await program.parseAsync().catch(reportFailure);
await userProgram?.();
