// Imported ahead of a TypeScript program, to make Node able to load it.
import { register } from 'node:module';
import 'tsx';

register('./module-format.js', import.meta.url);
