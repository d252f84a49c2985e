// The rooms of docs/architecture.md, from the top down. A file imports only from its own room and those below it.
const ROOMS = [
  'bin/',
  'hpcc/',
  'pgas/numpy/',
  'fft/(?!local/)',
  'fft/local/',
  'pgas/index\\.ts',
  'pgas/(cluster|files|linalg)/',
  'pgas/(?!index\\.ts)[^/]+$',
  'pgas/graph/',
  'pgas/loops/',
  'pgas/moves/',
  'pgas/layout/',
  'src/comm/',
  'src/launch/',
  'src/transport/',
  'src/device/',
  'src/compiler/',
  'src/memory/',
  'src/support/',
];

const anyOf = (patterns) => patterns.map((pattern) => `^${pattern}`);
const forbid = (name, from, to, except = []) => ({
  name,
  severity: 'error',
  from: { path: anyOf(from), ...(except.length > 0 && { pathNot: anyOf(except) }) },
  to: { path: anyOf(to) },
});

export default {
  forbidden: [
    {
      name: 'no-circles',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
    { name: 'every-file-has-a-room', severity: 'error', from: { pathNot: anyOf(ROOMS) }, to: {} },
    ...ROOMS.slice(1).map((room, above) => forbid('imports-point-down', [room], ROOMS.slice(0, above + 1))),
    forbid('hpcc-uses-the-public-api', ['hpcc/'], ['(fft|pgas)/(?!(linalg/)?index\\.ts)', 'src/(?!support/)']),
    forbid('transforms-and-files-know-no-transport', ['fft/', 'pgas/(cluster|files|linalg)/'], ['src/transport/']),
    {
      name: 'layouts-are-pure',
      severity: 'error',
      from: { path: '^pgas/layout/' },
      to: { path: '^src/(?!support/)', dependencyTypesNot: ['type-only'] },
    },
    forbid('back-ends-stay-in-the-device', [''], ['src/device/(cpu|opencl)/'], ['src/device/']),
  ],
  options: {
    includeOnly: '^(bin|hpcc|fft|pgas|src)/',
    tsPreCompilationDeps: true,
  },
};
