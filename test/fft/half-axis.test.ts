import * as fft from 'panarray/fft';
import { expect, test } from 'vitest';
import { each, onRanks } from '../support/ranks.js';

test('whatever derives an array from a half spectrum keeps its wavenumbers', async () => {
  const results = await onRanks(2, async (world) => {
    const y = await fft.rfftn(world.array('float64', [4, 8]));
    const rows = () => y.redistribute(['block', '*']);
    const plan = await fft.planFft(await rows(), { axes: [0] });
    const inPlace = await rows();
    await plan.forward(inPlace, inPlace);
    const derived = [
      [await y.astype('complex64'), 1],
      [await y.permute().astype('complex64'), 0],
      [await y.slice(1).redistribute(['cyclic']), 0],
      [await y.sum({ axes: 0 }), 0],
      [await y.cumsum({ axis: 0 }), 1],
      [await (await rows()).transposeInPlace(), 0],
      [y.template.array('float64', { align: [1, 0] }), 0],
      [await fft.fftshift(y.slice(), { axes: [0] }), 1],
      [await fft.dct(y, { axis: 0 }), 1],
      [await fft.ifft(y.slice([0, 2]), { axis: 0 }), 1],
      [plan.allocateOutput(), 1],
      [inPlace, 1],
    ];
    const all = await world.allgather(derived.map(([array, axis]) => [...fft.localWavenumbers(array, axis)]));
    return derived.map((_, i) => [...new Set(all.flatMap((own) => own[i]))].sort().join());
  });
  expect(results).toEqual(each(2, each(12, '0,1,2,3,4')));
});
