// Prints the seconds and MiB that one of 1,024 ranks needs to plan a move of 2^40 elements from blocks to cyclic(7).
import { cyclic } from '../build/js/pgas/layout/distribution.js';
import { Layout } from '../build/js/pgas/layout/layout.js';
import { distributeAxes } from '../build/js/pgas/layout/templates.js';
import { wholeOf } from '../build/js/pgas/layout/place.js';
import { planExchange } from '../build/js/pgas/layout/planner.js';

const members = Array.from({ length: 1024 }, (_, rank) => rank);
const [before, started] = [process.resourceUsage().maxRSS, performance.now()];
const [src, dst] = ['block', cyclic(7)].map((dist) =>
  wholeOf(
    new Layout('float64', { id: 'world', members, rank: 517 }, [1024], distributeAxes([1024], [2 ** 40], [dist])),
  ),
);
const { sends, receives } = planExchange([{ dst, src }], 517, { element: 'f64', parts: 1 });
if (sends.length !== 1023 || receives.length !== 1023) throw new Error('The plan leaves ranks out');
console.log(JSON.stringify([(performance.now() - started) / 1000, (process.resourceUsage().maxRSS - before) / 1024]));
