import { createRequire } from 'node:module';
import type * as Valibot from 'valibot';

/** The library that checks records from files. Only a program that reads one pays for loading it. */
export const schemas = (): typeof Valibot => createRequire(import.meta.url)('valibot') as typeof Valibot;
