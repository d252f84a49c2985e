import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const SLOW = ['test/**/*.slow.test.ts'];
/** The slow tests that hold no process to a deadline, and so may run beside others. */
const PATIENT = [
  'test/package/*.slow.test.ts',
  'test/fft/{numpy,large,kinds}.slow.test.ts',
  'test/io/!(crashes).slow.test.ts',
  'test/{src/device,hpcc,linalg,pgas/loops,numpy}/*.slow.test.ts',
  'test/{examples,src/comm/scale}.slow.test.ts',
];

/** The property tests that take too long for `npm test`. They run with the slow ones. */
const LENGTHY = ['test/pgas/loops/{random-bodies,solvers}.test.ts', 'test/pgas/overlap.test.ts'];

/** The property tests, which also run without shared memory, and with the ranks on two hosts. */
const PROPERTIES = [
  'test/{pgas,src/comm}/*.test.ts',
  'test/pgas/loops/{random-bodies,methods,solvers}.test.ts',
  'test/linalg/model.test.ts',
  'test/fft/{distributed,real-input}.test.ts',
  'test/numpy/functions.test.ts',
];
const ON_ANY_DEVICE = [
  'test/numpy/functions.test.ts',
  'test/pgas/{moves,shadows,one-sided,arithmetic,narrow-types}.test.ts',
  'test/pgas/loops/{random-bodies,methods,language,solvers}.test.ts',
  'test/linalg/model.test.ts',
  'test/fft/distributed.test.ts',
];
const ON_MPI = [
  'test/pgas/{moves,shadows}.test.ts',
  'test/src/comm/{values,teams}.test.ts',
  'test/fft/distributed.test.ts',
  'test/numpy/functions.test.ts',
];
const FAULTS = ['test/src/launch/run.slow.test.ts', 'test/service/{cluster,services}.slow.test.ts'];

const again = (name, include, env, singleFork = false) => ({
  extends: true,
  test: {
    name,
    include,
    exclude: singleFork ? [] : SLOW,
    env: { TEST_BACKENDS: 'native', ...env },
    poolOptions: { forks: { singleFork } },
  },
});

/** A repeat draws fewer cases than the first run, and other ones. */
const drawing = (share, seed) => ({ PROPERTY_RUNS: process.env.PROPERTY_RUNS ?? share, PROPERTY_SEED: seed });

export default defineConfig({
  test: {
    testTimeout: process.env.GPU_IN_FULL ? 900_000 : 180_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
    env: {
      XDG_CACHE_HOME: fileURLToPath(new URL('build/test-cache', import.meta.url)),
      // Reading a system's certificates can triple the time that Node takes to start. Only `npm install` needs them.
      NODE_EXTRA_CA_CERTS: '',
      CERTIFICATES_FOR_NPM: process.env.NODE_EXTRA_CA_CERTS ?? '',
      // Open MPI gives each rank a terminal, where Node would print values in colour.
      TERM: 'dumb',
    },
    // Test files share their worker's modules, and with them its running ranks.
    isolate: false,
    setupFiles: ['test/support/clean-up.ts'],
    // The tests run the built package, as Node loads it.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      {
        extends: true,
        test: {
          name: 'quick',
          include: ['test/**/*.test.ts'],
          exclude: [...SLOW, ...LENGTHY],
          env: { TEST_BACKENDS: 'native' },
        },
      },
      {
        extends: true,
        test: { name: 'slow', include: SLOW, exclude: PATIENT, poolOptions: { forks: { singleFork: true } } },
      },
      { extends: true, test: { name: 'patient', include: PATIENT } },
      again('lengthy', LENGTHY, {}),
      // WebAssembly shares no memory, so its runs belong here.
      again('sockets', PROPERTIES, {
        PANARRAY_SHARED_MEMORY: '0',
        TEST_BACKENDS: 'native,wasm',
        ...drawing('0.25', '1'),
      }),
      again('other-kernels', ['test/fft/local.test.ts'], { TEST_OTHER_KERNELS: '1' }),
      again('socket-faults', FAULTS, { PANARRAY_SHARED_MEMORY: '0' }, true),
      // Without eager messages, the small arrays of these tests take the paths of large ones.
      again('hosts', PROPERTIES, { TEST_HOSTS: '2', PANARRAY_EAGER_BYTES: '0', ...drawing('0.25', '2') }),
      ...['openmpi', 'mpich'].flatMap((TEST_MPI, i) => [
        again(`mpi-${TEST_MPI}`, ON_MPI, {
          TEST_MPI,
          PANARRAY_SHARED_MEMORY: '0',
          PANARRAY_EAGER_BYTES: ['0', ''][i],
          ...drawing('0.15', '4'),
        }),
        again(`mpi-${TEST_MPI}-hosts`, ON_MPI, {
          TEST_MPI,
          TEST_HOSTS: '2',
          PANARRAY_EAGER_BYTES: ['', '0'][i],
          ...drawing('0.15', '5'),
        }),
      ]),
      again('gpu', ON_ANY_DEVICE, {
        PANARRAY_DEVICE: 'gpu',
        PANARRAY_GPU: process.env.PANARRAY_GPU ?? (process.env.GPU_IN_FULL ? '' : '0'),
        PANARRAY_EAGER_BYTES: '64',
        POCL_WORK_GROUP_METHOD: 'loops',
        ...drawing(process.env.GPU_IN_FULL ? '1' : '0.12', '3'),
      }),
    ],
  },
});
