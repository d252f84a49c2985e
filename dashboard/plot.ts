// Line charts that follow the width of their place.
import uPlot from 'uplot';

const styleOf = (name: string): string => getComputedStyle(document.documentElement).getPropertyValue(name);

export function plotIn(
  place: HTMLElement,
  height: number,
  series: uPlot.Series[],
  more: Partial<uPlot.Options>,
  [x, y]: uPlot.Axis[],
): uPlot {
  const lines = { stroke: () => styleOf('--rule'), width: 1 };
  const axis = { stroke: () => styleOf('--faint'), grid: lines, ticks: lines };
  const plot = new uPlot(
    {
      width: place.clientWidth,
      height,
      series: [{}, ...series.map((one) => ({ width: 1.5, points: { show: false }, ...one }))],
      axes: [
        { ...axis, size: 30, ...x },
        { ...axis, size: 76, ...y },
      ],
      legend: { show: false },
      cursor: { show: false },
      ...more,
    },
    [],
    place,
  );
  new ResizeObserver(() => place.clientWidth && plot.setSize({ width: place.clientWidth, height })).observe(place);
  return plot;
}
