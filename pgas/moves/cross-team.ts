// A move between arrays of different teams. A rank has no handle on an array of a team that it is not in, so the ranks
// first tell each other how the two sides are laid out.
import { isOnHost } from '../../src/memory/memory.js';
import { NO_DETAIL } from '../../src/comm/call.js';
import type { Communicator } from '../../src/comm/communicator.js';
import type { ExchangeOptions } from '../../src/comm/exchange/settings.js';
import { allocate } from '../../src/memory/allocator.js';
import { ArgumentError } from '../../src/support/errors.js';
import { formatRanks } from '../../src/support/format.js';
import type { Dtype } from '../layout/dtypes.js';
import { placeKey, shapeOf, type Place } from '../layout/place.js';
import { layoutFrom, plainLayout, type PlainLayout } from '../layout/plain.js';
import { reshapedSource } from '../layout/reshaping.js';
import { currentWorld } from './current-world.js';
import { moveAll } from './move.js';
import { onArrays } from './queue.js';
import { checkAssignable, type View } from './view.js';

/** Sections of one array, as plain data. */
interface Description extends PlainLayout {
  holders: number[];
  dtype: Dtype;
  isOnHost: boolean;
  members: readonly number[];
  teamId: string;
  places: (Omit<Place, 'source'> & { reshaped?: readonly number[] })[];
}
type Offers = Record<string, Description>;

function describe(sections: (View | undefined)[], holder: number): Offers {
  if (!sections[0]) return {};
  const { storage } = sections[0];
  const { layout } = storage;
  const { dtype, members } = layout;
  const teamId = layout.ranks.id;
  const all = (sections as View[]).map(({ place }) => place);
  const places = all.map(({ source, picks, fixed }) => ({
    picks,
    fixed,
    reshaped: source === layout ? undefined : source.shape,
  }));
  return {
    [`${storage.name} ${all.map(placeKey).join()}`]: {
      holders: [holder],
      dtype,
      isOnHost: isOnHost(storage.memory),
      members,
      teamId,
      ...plainLayout(layout),
      places,
    },
  };
}

function placesOf({ dtype, members, teamId, places, ...plain }: Description): Place[] {
  const layout = layoutFrom(plain, dtype, { id: teamId, members, rank: -1 });
  return places.map(({ reshaped, ...rest }) => ({
    ...rest,
    source: reshaped ? reshapedSource(layout, reshaped) : layout,
  }));
}

function mergeOffers(a: Offers, b: Offers): Offers {
  const all = { ...a, ...b };
  for (const key of Object.keys(a))
    if (key in b) all[key] = { ...a[key], holders: a[key].holders.concat(b[key].holders) };
  return all;
}

/** Disjoint teams may each name their own destination. There is one source. */
export function assignAcrossTeams(
  name: string,
  pairs: (View | undefined)[][],
  within: Communicator | undefined,
  options: ExchangeOptions,
): Promise<void> {
  const team = within ?? currentWorld(name);
  const [[dst, src]] = pairs;
  const own = [0, 1].map((side) =>
    describe(
      pairs.map((pair) => pair[side]),
      team.runtime.rank,
    ),
  );
  const present = pairs[0].filter((section) => section !== undefined);
  return onArrays(
    team,
    `${name}(between teams)`,
    present,
    async (call) => {
      const [dsts, srcs] = (await call.allreduce(own, (a, b) => a.map((side, i) => mergeOffers(side, b[i])))).map(
        (side) => Object.values(side),
      );
      // A rank may have left its array out, and must then count the same collectives on it as the others do.
      call.agreed = false;
      if (srcs.length !== 1 || dsts.length === 0) {
        throw new ArgumentError(
          `${name}: the ranks gave ${srcs.length} different sources and ${dsts.length} destinations. Give one source a call, and at least one destination.`,
        );
      }
      for (const { members, holders } of [...dsts, ...srcs]) {
        const absent = members.filter((member) => !holders.includes(member));
        if (absent.length)
          throw new ArgumentError(
            `${name}: ${formatRanks(absent)} did not pass a section that others of the array's team did. Pass the same one on all, within a team that holds both sides.`,
          );
      }
      const sectionOf = ({ dtype }: Description, place: Place): Pick<View, 'dtype' | 'shape'> => ({
        dtype,
        shape: shapeOf(place),
      });
      const sources = placesOf(srcs[0]);
      const assignments = dsts.flatMap((description) =>
        placesOf(description).map((place, i) => {
          checkAssignable(name, sectionOf(description, place), sectionOf(srcs[0], sources[i]));
          return { dst: place, src: sources[i] };
        }),
      );
      const [to, from] = [dst, src].map((side) => side?.storage.memory ?? allocate(0));
      const staged = [...dsts, ...srcs].some((side) => !side.isOnHost);
      await moveAll(call, { dtype: srcs[0].dtype, dst: to, src: from, assignments, staged }, options);
      call.agreed = true;
    },
    NO_DETAIL,
  );
}
