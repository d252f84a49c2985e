/** The lines of an hpccinf.txt. HPL's own settings are the plainest that HPCC accepts. */
export function hpccInput({ sizes = [1000], blocks = [80], p = 1, q = 2, extraSizes = [] }): string[] {
  const list = (values, what) => [`${values.length}  count of ${what}`, `${values.join(' ') || 0}  ${what}`];
  return [
    'An input file',
    'of panarray',
    'HPL.out  unused',
    '8  device',
    ...list(sizes, 'N'),
    ...list(blocks, 'NB'),
    '0  ranks by rows',
    ...list([p], 'P'),
    `${q}  Q`,
    '16.0  threshold',
    ...[2, 4, 2, 1, 1, 1].flatMap((value) => list([value], 'HPL')),
    ...[2, 64, 0, 0, 1, 8].map((value) => `${value}  HPL`),
    '# PTRANS',
    ...list(extraSizes, 'more N'),
    ...list([], 'more NB'),
  ];
}
