// Splits a formula into tokens. A `${}` is one token, whatever its value is.
import { show } from '../../src/support/format.js';
import { printable } from '../../src/support/table.js';

export const MAX_FORMULA_CHARACTERS = 65_536;

export type Token = { at: number; text: string } & (
  | { kind: 'number' | 'string' | 'name' | 'sign' | 'end' }
  /** `slot` is its place among the template's values. */
  | { kind: 'value'; slot: number }
);

/** A mistake in a formula, and its place in the text. */
export class Mistake extends Error {
  constructor(
    readonly at: number,
    message: string,
  ) {
    super(message);
  }
}

/** How a value is shown in errors. */
const PLACEHOLDER = '${…}';

export const shownText = (parts: readonly string[]): string => parts.join(PLACEHOLDER);

const DIGITS = String.raw`\d(?:_?\d)*`;
const NUMBER = String.raw`0[xX](?:_?[\da-fA-F])+|0[bB](?:_?[01])+|0[oO](?:_?[0-7])+|(?:${DIGITS}(?:\.(?:${DIGITS})?)?|\.${DIGITS})(?:[eE][+-]?${DIGITS})?[jJ]?`;
const NAME = String.raw`[\p{ID_Start}_]\p{ID_Continue}*`;
const SIGN = String.raw`\.\.\.|[=!]==|&&|\|\||(?:\*\*|//|<<|>>|[-+*/%@&|^<>=!])=?|[~()[\],:.;?]`;
const TOKEN = new RegExp(
  String.raw`(?<space>\s+)|(?<comment>#.*)|(?<number>${NUMBER})|(?<name>${NAME})|(?<string>'[^'\n]*'|"[^"\n]*")|(?<sign>${SIGN})`,
  'uy',
);
const KINDS = ['number', 'name', 'string', 'sign'] as const;

/** What JavaScript's or Python's own spelling of something is in a formula. */
const RESPELLINGS = new Map([
  ['===', 'Write ==.'],
  ['!==', 'Write !=.'],
  ['!', 'Write ~.'],
  ['not', 'Write ~.'],
  ['&&', 'Write &, with brackets round each comparison.'],
  ['and', 'Write &, with brackets round each comparison.'],
  ['||', 'Write |, with brackets round each comparison.'],
  ['or', 'Write |, with brackets round each comparison.'],
  ['?', 'Write where(condition, a, b).'],
  ['if', 'Write where(condition, a, b).'],
  [';', 'Give each statement an exec of its own.'],
]);

function strayCharacter(part: string, offset: number, start: number): Mistake {
  const character = String.fromCodePoint(part.codePointAt(offset) as number);
  if (`'"`.includes(character))
    return new Mistake(
      start + offset,
      'The text in quotes has no end. A value is never part of one: pass all of it as one ${}.',
    );
  const code = (character.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, '0');
  return new Mistake(
    start + offset,
    `The character ${show(printable(character))} (U+${code}) has no meaning here. Use Python's operators.`,
  );
}

/** Adds the tokens of the text between two values, which begins at `start`. It says whether a comment is still open at its end. */
function addTokens(tokens: Token[], part: string, start: number, isInComment: boolean): boolean {
  let offset = isInComment ? part.indexOf('\n') : 0;
  if (offset < 0) return true;
  while (offset < part.length) {
    TOKEN.lastIndex = offset;
    const match = TOKEN.exec(part);
    if (!match?.groups) throw strayCharacter(part, offset, start);
    const { groups, 0: text } = match;
    const advice = RESPELLINGS.get(text);
    if (advice) throw new Mistake(start + offset, `A formula has no "${text}". ${advice}`);
    const kind = KINDS.find((one) => groups[one] !== undefined);
    if (kind) tokens.push({ kind, text, at: start + offset });
    offset += text.length;
    if (groups.comment !== undefined && offset === part.length) return true;
  }
  return false;
}

export function tokensOf(parts: readonly string[]): Token[] {
  const tokens: Token[] = [];
  let start = 0;
  let isInComment = false;
  for (const [slot, part] of parts.entries()) {
    isInComment = addTokens(tokens, part, start, isInComment);
    start += part.length;
    if (slot === parts.length - 1) tokens.push({ kind: 'end', text: '', at: start });
    else if (!isInComment) tokens.push({ kind: 'value', slot, text: PLACEHOLDER, at: start });
    start += PLACEHOLDER.length;
  }
  return tokens;
}
