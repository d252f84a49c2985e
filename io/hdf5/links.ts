// Names that lead into another file. The library follows them unseen, but we read a dataset's header from the file that
// holds it, and must never write to a file that we have not copied.
import { existsSync } from 'node:fs';
import { basename, dirname, posix, resolve } from 'node:path';
import type { File } from 'hdf5/node';
import { show } from '../../src/support/format.js';
import type { Library } from './library.js';

/** As in HDF5 itself. */
const MAX_LINKS = 16;

export interface ExternalPlace {
  path: string;
  name: string;
  /** How many links led there. */
  links: number;
}

/** HDF5 looks beside the linking file, and then in the working folder. An absolute name that is gone counts by its last part. */
function linkedFile(from: string, given: string): string {
  const places = [resolve(dirname(from), given), resolve(given), resolve(dirname(from), basename(given))];
  return places.find((place) => existsSync(place)) ?? places[0];
}

/** Where the name first leaves the file, if it does. */
export function externalPlaceOf(h5: Library, file: File, name: string, links = 0): ExternalPlace | undefined {
  if (links > MAX_LINKS) throw new Error(`${show(name)} is reached by over ${MAX_LINKS} links, which may form a loop`);
  const parts = name.split('/').filter(Boolean);
  for (const [i, part] of parts.entries()) {
    const above = posix.join('/', ...parts.slice(0, i));
    const rest = parts.slice(i + 1);
    const group = file.get(above);
    if (!(group instanceof h5.Group && group.keys().includes(part))) return undefined;
    const own = posix.join(above, part);
    const { filename, obj_path: target } = file.get_external_link(own);
    const soft = file.get_link(own);
    if (filename)
      return {
        path: linkedFile(file.filename, filename),
        name: posix.join('/', target, ...rest).slice(1),
        links: links + 1,
      };
    if (soft) return externalPlaceOf(h5, file, posix.resolve(above, soft, ...rest), links + 1);
  }
  return undefined;
}

/** For one of `file.paths()`, whose groups are no links. Few are links themselves, and a walk lists each group on its way. */
export function leadsOutside(h5: Library, file: File, path: string): boolean {
  const isLink = !!(file.get_link(path) || file.get_external_link(path).filename);
  return isLink && externalPlaceOf(h5, file, path) !== undefined;
}
