// Loader hooks. Outside a package of type "module", tsx compiles TypeScript to CommonJS, which cannot await at the top
// level as every panarray program does. So a file that is written as a module is loaded as one.
import { readFileSync } from 'node:fs';
import type { LoadFnOutput, LoadHook, ResolveFnOutput, ResolveHook } from 'node:module';

export function asModule(resolved: ResolveFnOutput): ResolveFnOutput {
  const url = new URL(resolved.url);
  const isOwn = url.protocol === 'file:' && /\.tsx?$/.test(url.pathname) && !url.pathname.includes('/node_modules/');
  if (!isOwn || resolved.format === 'module' || !/^\s*(import|export|await)\b/m.test(readFileSync(url, 'utf8')))
    return resolved;
  return { ...resolved, url: `${url.protocol}//${url.host}${url.pathname}`, format: 'module' };
}

/**
 * A package's module as it is, if it is JavaScript. tsx would rewrite each that has an `import()`, with a source map, which
 * for the HDF5 library takes 600 MiB and 3 s.
 */
export function loadPublished(url: string, format?: string | null): LoadFnOutput | undefined {
  const isPublished = url.includes('/node_modules/') || url.startsWith(new URL('../..', import.meta.url).href);
  if (format !== 'module' || !isPublished || !/^file:.*\.m?js$/.test(url)) return undefined;
  return { format, source: readFileSync(new URL(url)), shortCircuit: true };
}

export const load: LoadHook = (url, context, next) => loadPublished(url, context.format) ?? next(url, context);

export const resolve: ResolveHook = async (specifier, context, next) => asModule(await next(specifier, context));
