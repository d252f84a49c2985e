// Builds the page's elements. Whatever the job says becomes a text node, and never markup.

export type Content = string | Node;

export const byId = <T extends HTMLElement = HTMLElement>(id: string): T => document.getElementById(id) as T;

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: Content[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const hint = (text: string): HTMLElement => element('p', { className: 'hint' }, text);

/** The row of the number `marked` stands out. */
export function table(header: string[], rows: Content[][], marked = -1): HTMLElement {
  const cellOf = (content: Content): HTMLElement =>
    element('td', { title: typeof content === 'string' ? content : '' }, content);
  return element(
    'table',
    {},
    element('tr', {}, ...header.map((name) => element('th', {}, name))),
    ...rows.map((row, i) => element('tr', { className: i === marked ? 'marked' : '' }, ...row.map(cellOf))),
  );
}

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

export const digits = (value: number): string => String(Number(value.toPrecision(3)));

export function bytesText(bytes: number): string {
  const unit = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${digits(bytes / 1024 ** unit)} ${UNITS[unit]}`;
}

export const secondsText = (seconds: number): string =>
  seconds < 1 ? `${digits(1000 * seconds)} ms` : `${digits(seconds)} s`;
export const percentText = (share: number): string => `${Math.round(100 * share)}%`;

/** Neighbouring ranks get distant hues. */
export const colourOfRank = (rank: number): string => `hsl(${(215 + 137.5 * rank) % 360} 65% 48%)`;
