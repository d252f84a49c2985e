// The folders of a Zarr array that is being saved: what may be replaced, the groups around it, and the replacing itself.
import { existsSync, lstatSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { behindLinks, syncPath, writeAtomically } from '../../src/support/atomic-file.js';
import { show } from '../../src/support/format.js';
import { formatJson, type Json, readJson } from './json.js';
import { nodeAt } from './metadata.js';
import { pendingOf, settle } from './pending.js';

/** What an array's folder holds, and what desktops put in any folder. */
const OF_AN_ARRAY = /^(zarr\.json|\.zarray|\.zattrs|c(\.\d+)*|\d+(\.\d+)*|\.DS_Store|Thumbs\.db)$/;

/** Where an array is for a moment while it is replaced. */
export const previousOf = (path: string): string => join(dirname(path), `.${basename(path)}.previous`);

/** Throws unless the path is free, an empty folder, or an array with nothing else in it. */
export function checkReplaceable(path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isDirectory()) throw new Error('it is a file, and an array is a folder. Choose another name');
  const names = stats ? readdirSync(path) : [];
  if (names.length === 0) return;
  const node = nodeAt(path);
  if (!node) throw new Error('it is a folder that is no Zarr array. Choose another name');
  if (!node.isArray) throw new Error(`it is a group. Name an array within it, such as ${join(path, 'u')}`);
  const foreign = names.find((name) => !OF_AN_ARRAY.test(name));
  if (foreign)
    throw new Error(`it holds ${show(foreign)}, which is no part of the array. Move that away, or choose another name`);
}

/** The folders above the path, nearest first. */
function ancestorsOf(path: string): string[] {
  return dirname(path) === path ? [] : [dirname(path), ...ancestorsOf(dirname(path))];
}

const isLink = (path: string): boolean => !!lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();

export interface StoreFolder {
  target: string;
  /** The groups that the array is in, outermost first. They may not exist yet. */
  groups: string[];
  format?: 2 | 3;
}

/** An array's groups begin with the outermost one that exists, or else with a new folder named *.zarr. */
export function storeFolderOf(path: string): StoreFolder {
  // A link above the array keeps its own name, which may be what makes it a group.
  for (const folder of ancestorsOf(resolve(path)).reverse())
    if (!existsSync(folder) && isLink(folder)) mkdirSync(behindLinks(folder), { recursive: true });
  const target = existsSync(path) || isLink(path) ? behindLinks(path) : resolve(path);
  const ancestors = ancestorsOf(target);
  const existing = ancestors.findIndex((folder) => existsSync(folder));
  const nearest = nodeAt(ancestors[existing]);
  if (nearest?.isArray)
    throw new Error(`${ancestors[existing]} is an array, and only a group holds others. Choose another name`);
  const count = nearest
    ? ancestors.findIndex((folder, i) => i > existing && nodeAt(folder)?.isArray !== false)
    : 1 +
      ancestors.findLastIndex(
        (folder, i) =>
          folder.endsWith('.zarr') && (i < existing || (i === existing && readdirSync(folder).length === 0)),
      );
  return {
    target,
    groups: ancestors.slice(0, count < 0 ? undefined : count).reverse(),
    format: (nearest ?? nodeAt(target))?.format,
  };
}

const groupFiles = (format: 2 | 3): Record<string, Json> =>
  format === 2
    ? { '.zgroup': { zarr_format: 2 } }
    : { 'zarr.json': { zarr_format: 3, node_type: 'group', attributes: {} } };

export function writeFiles(folder: string, files: Record<string, Json>): void {
  for (const [name, json] of Object.entries(files)) writeAtomically(join(folder, name), formatJson(json));
}

export function makeGroups({ groups }: StoreFolder, format: 2 | 3): void {
  for (const group of groups) {
    mkdirSync(group, { recursive: true });
    if (!nodeAt(group)) writeFiles(group, groupFiles(format));
  }
}

/** zarr-python 3.1 loses members of a group whose keys are not adjacent. Outer groups come first. */
function groupedByParent(copies: Json): Json {
  const depthOf = (key: string): number => key.split('/').length;
  const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);
  const sorted = Object.entries(copies).sort(([a], [b]) => depthOf(a) - depthOf(b) || compare(dirname(a), dirname(b)));
  return Object.fromEntries(sorted);
}

/** A group may keep a copy of all metadata below it, and xarray then reads only that. */
export function updateCopies({ target, groups }: StoreFolder, format: 2 | 3, files: Record<string, Json>): void {
  for (const [depth, group] of groups.entries()) {
    const name = format === 2 ? '.zmetadata' : 'zarr.json';
    const json = readJson(join(group, name));
    const copies = ((format === 2 ? json : json?.consolidated_metadata) as { metadata?: Json } | undefined)?.metadata;
    if (!json || !copies) continue;
    for (const folder of [...groups.slice(depth + 1), target]) {
      for (const [file, content] of Object.entries(folder === target ? files : groupFiles(format))) {
        const key = relative(group, format === 2 ? join(folder, file) : folder);
        if (folder === target || !Object.hasOwn(copies, key))
          Object.defineProperty(copies, key, { value: content, enumerable: true });
      }
    }
    if (format === 3) (json.consolidated_metadata as Json).metadata = groupedByParent(copies);
    writeFiles(group, { [name]: json });
  }
}

/** A folder cannot be renamed over another, so the earlier array steps aside first. It is whole at every moment. */
export function commit(folder: StoreFolder, draft: string, format: 2 | 3, files: Record<string, Json>): void {
  const { target } = folder;
  const previous = previousOf(target);
  writeFiles(draft, files);
  syncPath(draft);
  for (const one of [target, previous]) checkReplaceable(one);
  if (existsSync(target)) settle(target);
  else rmSync(pendingOf(target), { recursive: true, force: true });
  if (existsSync(target)) {
    rmSync(previous, { recursive: true, force: true });
    renameSync(target, previous);
  }
  renameSync(draft, target);
  syncPath(dirname(target));
  updateCopies(folder, format, files);
  rmSync(previous, { recursive: true, force: true });
}
