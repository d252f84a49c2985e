// The values of the command's options, as people type them.
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { product } from '../src/support/lists.js';

export const integer =
  (what: string, low: number, high: number) =>
  (text: string): number =>
    checkInteger(what, /^\s*\d+\s*$/.test(text) ? Number(text) : text, low, high);

/** `16777216`, `2^24`, `1e6` or `2^10*3^2*5`. */
export function size(text: string): number {
  const factors = text
    .replace(/[\s_]/g, '')
    .replaceAll('**', '^')
    .split(/[*·]/)
    .map((factor) => /^(\d+(?:e\d+)?)(?:\^(\d+))?$/i.exec(factor));
  const value = product(factors.map((factor) => (factor ? Number(factor[1]) ** Number(factor[2] ?? 1) : NaN)));
  if (value >= 1 && value <= 2 ** 44) return value;
  throw new ArgumentError(
    `A size must be a whole number up to 2^44, written like 16777216, 2^24 or 2^10*3^2*5, not ${show(text)}.`,
  );
}

export const shape = (text: string): number[] => text.split(/[x×,]/i).map(size);

export function axes(text: string): number[] {
  if (/^\s*-?\d+(\s*,\s*-?\d+)*\s*$/.test(text)) return text.split(',').map(Number);
  throw new ArgumentError(`--axes must be axis numbers with commas between them, such as 0,1, not ${show(text)}.`);
}

export function memory(text: string): { bytes: number } | { fraction: number } {
  const [, number, percent, prefix = '', binary, unit] =
    /^\s*(\d+\.?\d*|\.\d+)\s*(?:(%)|(?=[kmgtb])([kmgt])?(i)?(b)?)\s*$/i.exec(text) ?? [];
  const value = Number(number);
  if (percent && value > 0 && value <= 100) return { fraction: value / 100 };
  if (!percent && value > 0)
    return {
      bytes: value * (unit && !binary ? 1000 : 1024) ** (prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0),
    };
  throw new ArgumentError(
    `--memory must be a share of up to 100%, such as 50%, or an amount such as 2GiB, not ${show(text)}.`,
  );
}

/** `NAME=VALUE`, or `NAME` for the value that it has here. */
export function variable(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value = process.env[name]] = /^([A-Za-z_]\w*)(?:=(.*))?$/s.exec(text) ?? [];
  if (value !== undefined) return { ...earlier, [name]: value };
  throw new ArgumentError(
    `--env must be NAME=VALUE, or the NAME of a variable that is set, not ${show(text.split('=')[0])}.`,
  );
}
