// The layers of docs/architecture.md, from the top down. A file imports only from its own folder and from the layers below.
const LAYERS = [
  ['bin/'],
  ['hpcc/'],
  ['index\\.ts'],
  ['numpy/', 'service/'],
  ['fft/', 'linalg/'],
  ['io/'],
  ['pgas/'],
  ['src/'],
];
const MODEL = ['pgas/[^/]+$', 'pgas/graph/', 'pgas/loops/', 'pgas/moves/', 'pgas/layout/'];
const RUNTIME = [
  'comm',
  'launch',
  'monitor',
  'executor',
  'transport',
  'device',
  'compiler',
  'abi',
  'memory',
  'support',
].map((name) => `src/${name}/`);

const anyOf = (patterns) => patterns.map((pattern) => `^${pattern}`);
const forbid = (name, from, to, except = []) => ({
  name,
  severity: 'error',
  from: { path: anyOf(from), ...(except.length > 0 && { pathNot: anyOf(except) }) },
  to: { path: anyOf(to) },
});

const pointingDown = (layers) =>
  layers.flatMap((layer, depth) =>
    layer.flatMap((folder) => {
      const notBelow = layers.slice(0, depth + 1).flat();
      const others = notBelow.filter((other) => other !== folder);
      return others.length ? forbid('imports-point-down', [folder], others) : [];
    }),
  );

export default {
  forbidden: [
    {
      name: 'no-circles',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
    ...[LAYERS, MODEL.map((one) => [one]), RUNTIME.map((one) => [one])].flatMap(pointingDown),
    forbid('hpcc-uses-the-public-api', ['hpcc/'], ['(?!hpcc/|((fft|linalg|numpy)/)?index\\.ts|src/support/)']),
    forbid('libraries-know-no-transport', ['(numpy|fft|linalg|io)/'], ['src/transport/']),
    forbid('transports-stay-behind-their-door', [''], ['src/transport/[^/]+/'], ['src/transport/']),
    {
      name: 'layouts-are-pure',
      severity: 'error',
      from: { path: '^pgas/layout/' },
      to: { path: '^src/(?!support/|memory/(box|index-lists|items|strides))', dependencyTypesNot: ['type-only'] },
    },
    forbid('back-ends-stay-in-the-device', [''], ['src/device/(cpu|opencl)/'], ['src/device/']),
  ],
  options: {
    includeOnly: anyOf(LAYERS.flat()),
    tsPreCompilationDeps: true,
  },
};
