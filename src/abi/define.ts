// The numbers and records that C and TypeScript share. Each is defined once, in this folder, and the build prints all
// of them as a header for the addon. Begin with `kernels.ts`.

const declarations: string[] = [];

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** In C, `skipIfNone` with the prefix `step` is `STEP_SKIP_IF_NONE`. */
export function defineConstants<const Values extends Record<string, number>>(prefix: string, values: Values): Values {
  const members = Object.entries(values).map(([name, value]) => {
    const words = prefix ? `${prefix}_${name}` : name;
    return `${snakeCase(words).toUpperCase()} = ${value}`;
  });
  declarations.push(`enum { ${members.join(', ')} };`);
  return values;
}

const numberEach = <Name extends string>(names: readonly Name[]): Record<Name, number> =>
  Object.fromEntries(names.map((name, i) => [name, i])) as Record<Name, number>;

/** Constants that count from 0. */
export const defineEnum = <Name extends string>(prefix: string, names: readonly Name[]): Record<Name, number> =>
  defineConstants(prefix, numberEach(names));

/** An array that only C reads. */
export function defineTable(name: string, values: readonly number[]): void {
  declarations.push(
    `static const int ${snakeCase(name).toUpperCase()}[] __attribute__((unused)) = {${values.join(', ')}};`,
  );
}

/** A C struct whose fields have one type, so that it is a stretch of a typed array. */
export interface Struct<Field extends string> {
  /** The place of each field. */
  readonly at: Record<Field, number>;
  readonly length: number;
  pack: (values: Record<Field, number>) => number[];
}

/** In C, its name and its fields are in snake case. Addresses travel as doubles, which hold them exactly. */
export function defineStruct<Field extends string>(
  name: string,
  type: 'double' | 'int32_t',
  fields: readonly Field[],
): Struct<Field> {
  declarations.push(`typedef struct { ${type} ${fields.map(snakeCase).join(', ')}; } ${snakeCase(name)};`);
  return { at: numberEach(fields), length: fields.length, pack: (values) => fields.map((field) => values[field]) };
}

/** Of all definitions that have been imported. */
export const headerText = (): string => `#include <stdint.h>\n${declarations.join('\n')}\n`;
