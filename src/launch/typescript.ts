// Imported ahead of a TypeScript program, to make Node able to load it.
import module from 'node:module';
import 'tsx';
import { asModule, loadPublished } from './module-format.js';

type Resolve = (specifier: string, context: unknown) => Parameters<typeof asModule>[0];

// Node 26 deprecates the older way.
const { registerHooks } = module as { registerHooks?: (hooks: object) => void };
if (registerHooks && parseInt(process.versions.node) >= 26)
  registerHooks({
    resolve: (specifier: string, context: unknown, next: Resolve) => asModule(next(specifier, context)),
    load: (url: string, context: { format?: string }, next: (url: string, context: unknown) => unknown) =>
      loadPublished(url, context.format) ?? next(url, context),
  });
else module.register('./module-format.js', import.meta.url);
