// Shows a slice of a published array: two of its axes as a picture, or one as a curve. src/monitor/http/picture.ts has the format.
import type uPlot from 'uplot';
import type { NameInfo } from '../src/monitor/status.js';
import { byId, digits, element } from './elements.js';
import { plotIn } from './plot.js';

const HEIGHT = 360;
/** From dark to light, so that it reads in grey too. */
const COLOURS = [
  [16, 20, 64],
  [48, 78, 156],
  [32, 144, 160],
  [110, 200, 120],
  [250, 236, 110],
];

function colourAt(share: number): number[] {
  const place = share * (COLOURS.length - 1);
  const low = Math.min(Math.floor(place), COLOURS.length - 2);
  return COLOURS[low].map((value, i) => value + (place - low) * (COLOURS[low + 1][i] - value));
}

function drawPicture(values: Float64Array, rows: number, columns: number): void {
  const finite = values.filter(Number.isFinite);
  const least = finite.reduce((a, b) => Math.min(a, b), Infinity);
  const greatest = finite.reduce((a, b) => Math.max(a, b), -Infinity);
  const palette = Array.from({ length: 256 }, (_, i) => [...colourAt(i / 255), 255]);
  const image = new ImageData(columns, rows);
  for (const [i, value] of values.entries())
    if (Number.isFinite(value))
      image.data.set(palette[Math.round(255 * ((value - least) / (greatest - least) || 0))], 4 * i);
  const canvas = Object.assign(byId('picture').querySelector('canvas') as HTMLCanvasElement, {
    width: columns,
    height: rows,
  });
  canvas.getContext('2d')?.putImageData(image, 0, 0);
  byId('least').textContent = finite.length ? digits(least) : 'no finite values';
  byId('greatest').textContent = finite.length ? digits(greatest) : '';
}

export class Viewer {
  private readonly choice = byId<HTMLSelectElement>('name');
  private names: NameInfo[] = [];
  /** For each axis, its index, or a colon if it is shown whole. */
  private slice: (number | ':')[] = [];
  /** What the slice and the controls were made for, and what is drawn. */
  private sliced = '';
  private controlled = '';
  private drawn = '';
  private isFetching = false;
  private curve?: uPlot;

  constructor() {
    this.choice.onchange = () => void this.refresh();
    byId('scale').style.background =
      `linear-gradient(to right, ${COLOURS.map((colour) => `rgb(${colour.join()})`).join()})`;
  }

  async show(all: NameInfo[]): Promise<void> {
    const { choice } = this;
    const names = (this.names = all.filter(({ version, shape }) => version && !shape.includes(0)));
    byId('no-arrays').hidden = names.length > 0;
    byId('viewer').hidden = names.length === 0;
    if (JSON.stringify(names.map(({ name }) => name)) !== JSON.stringify([...choice.options].map(({ value }) => value)))
      choice.replaceChildren(
        ...names.map(({ name }) => element('option', { value: name, selected: name === choice.value }, name)),
      );
    await this.refresh();
  }

  private controlOf(axis: number, extent: number): HTMLElement {
    const { slice } = this;
    const isWhole = slice[axis] === ':';
    const whole = element('input', { type: 'checkbox', checked: isWhole });
    const index = element('input', {
      type: 'range',
      max: String(extent - 1),
      value: String(slice[axis]),
      hidden: isWhole,
    });
    const shown = element('output', { hidden: isWhole }, String(slice[axis]));
    whole.disabled = slice.filter((one) => one === ':').length === (isWhole ? 1 : 2);
    whole.onchange = () => {
      slice[axis] = whole.checked ? ':' : Math.floor(extent / 2);
      this.controlled = '';
      void this.refresh();
    };
    index.oninput = () => {
      shown.value = String((slice[axis] = Number(index.value)));
      void this.refresh();
    };
    return element('label', {}, whole, `all of axis ${axis}`, index, shown);
  }

  private drawCurve(ends: Float64Array, cells: number, extent: number): void {
    const series = [0, 1].map(() => ({ stroke: '#2f6fde' }));
    const options = {
      scales: { x: { time: false } },
      bands: [{ series: [2, 1] as [number, number], fill: '#2f6fde55' }],
    };
    const sideOf = (side: number): (number | null)[] =>
      Array.from({ length: cells }, (_, i) => (Number.isFinite(ends[2 * i + side]) ? ends[2 * i + side] : null));
    this.curve ??= plotIn(byId('curve'), HEIGHT, series, options, [{}, { values: (_, values) => values.map(digits) }]);
    this.curve.setData([
      Array.from({ length: cells }, (_, i) => Math.floor((i * extent) / cells)),
      sideOf(0),
      sideOf(1),
    ]);
  }

  /** Fetches the chosen slice, unless it is drawn already. */
  private async refresh(): Promise<void> {
    const info = this.names.find(({ name }) => name === this.choice.value);
    if (!info || this.isFetching) return;
    const { name, dtype, version } = info;
    const shape = info.shape.length ? info.shape : [1];
    const key = JSON.stringify([name, shape]);
    if (this.sliced !== key)
      this.slice = shape.map((extent, axis) => (axis >= shape.length - 2 ? ':' : Math.floor(extent / 2)));
    if (this.controlled !== key)
      byId('axes').replaceChildren(...shape.map((extent, axis) => this.controlOf(axis, extent)));
    this.sliced = this.controlled = key;
    const extents = shape.filter((_, axis) => this.slice[axis] === ':');
    const most = [HEIGHT, byId('viewer').clientWidth].slice(-extents.length).join();
    const query = String(new URLSearchParams({ name, slice: this.slice.join(), most }));
    if (this.drawn === `${version} ${query}`) return;
    this.drawn = `${version} ${query}`;
    this.isFetching = true;
    const response = await fetch(`picture?${query}`).finally(() => (this.isFetching = false));
    if (!response.ok) return;
    const numbers = new Float64Array(await response.arrayBuffer());
    const [shownVersion, rows, columns] = numbers;
    byId('about').textContent =
      `${dtype} ${shape.join('×')}, version ${shownVersion}${dtype.startsWith('complex') ? ', absolute values' : ''}`;
    byId('picture').hidden = extents.length === 1;
    byId('curve').hidden = extents.length === 2;
    if (extents.length === 2) drawPicture(numbers.subarray(3), rows, columns);
    else this.drawCurve(numbers.subarray(3), rows, extents[0]);
    // The choice may have changed meanwhile.
    await this.refresh();
  }
}
