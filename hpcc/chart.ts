// Charts as SVG text.
import { times } from '../src/support/lists.js';
import { printable } from '../src/support/table.js';

export const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];

export const label = (x: number, y: number, text: string, anchor = 'start', colour = '#222'): string =>
  `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" text-anchor="${anchor}" fill="${colour}">${printable(text).replace(/[&<>"']/g, (letter) => `&#${letter.charCodeAt(0)};`)}</text>`;

export const svg = (width: number, height: number, parts: string[]): string =>
  [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="13">`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...parts,
    '</svg>',
    '',
  ].join('\n');

export interface Series {
  name: string;
  /** One for each category. */
  values: (number | undefined)[];
}

export function lineChart(title: string, categories: string[], series: Series[]): string {
  const left = 56;
  const right = 600;
  const top = 48;
  const bottom = 360;
  const largest = Math.max(...series.flatMap(({ values }) => values.map((value) => value ?? 0))) || 1;
  const step = [0.2, 0.5, 1, 2]
    .map((factor) => factor * 10 ** Math.floor(Math.log10(largest)))
    .find((size) => largest / size <= 6) as number;
  const ticks = Math.ceil(largest / step);
  const x = (i: number): number => left + ((i + 0.5) * (right - left)) / categories.length;
  const y = (value: number): number => bottom - (value / (ticks * step)) * (bottom - top);
  return svg(720, 400, [
    label(left, 26, title),
    ...times(
      ticks + 1,
      (i) =>
        `<path d="M${left} ${y(i * step).toFixed(1)}H${right}" stroke="#ddd"/>${label(left - 8, y(i * step) + 4, String(Number((i * step).toPrecision(3))), 'end')}`,
    ),
    ...categories.map((category, i) => label(x(i), bottom + 22, category, 'middle')),
    ...series.flatMap(({ name, values }, s) => {
      const colour = COLOURS[s % COLOURS.length];
      const points = values.flatMap((value, i) =>
        value === undefined ? [] : [[x(i).toFixed(1), y(value).toFixed(1)]],
      );
      return [
        `<polyline points="${points.join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>`,
        ...points.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3" fill="${colour}"/>`),
        label(right + 16, top + 8 + 20 * s, name, 'start', colour),
      ];
    }),
  ]);
}
