import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// From the top down. A room imports only from rooms below it.
const ROOMS = ['src/cli', 'src/cluster', 'hpcc', 'fft', 'pgas', 'src/comm', 'src/launch', 'src/net', 'src/kernels'];
const into = (rooms) => `(^|/)(${rooms.map((room) => room.replace('src/', '')).join('|')})/`;

const throughIndex = (room) => ({
  regex: `(^|/)${room}/(?!index\\.js$)`,
  message: `Use the public API in ${room}/index.ts.`,
});
const noTransport = { regex: into(['comm', 'launch', 'net']), message: 'Use the public array API.' };
const STRICTER = {
  hpcc: [throughIndex('pgas'), throughIndex('fft'), { regex: into(['kernels']), message: 'Use the public array API.' }],
  fft: [throughIndex('pgas')],
};

const restrict = (files, patterns) => ({ files, rules: { 'no-restricted-imports': ['error', { patterns }] } });
const upward = (rooms) => ({ regex: into(rooms), message: 'Imports point down: see docs/architecture.md.' });

export default typescript.config(
  { ignores: ['dist', 'build', 'scratch'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['{src,pgas,fft,hpcc}/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-unsafe-assignment': 'error',
      '@typescript-eslint/no-unsafe-return': 'error',
    },
  },
  ROOMS.slice(1).map((room, above) =>
    restrict(
      [`${room}/**/*.ts`],
      [upward(ROOMS.slice(0, above + 1)), ...(room in STRICTER ? [noTransport, ...STRICTER[room]] : [])],
    ),
  ),
  { ...restrict(['src/*.ts'], [upward(ROOMS)]), ignores: ['src/index.ts'] },
);
