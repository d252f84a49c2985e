// The steps of a direct plan that are no loops: products, and passes that each rank runs alone.
import { Call } from '../../../src/comm/call.js';
import { multiplyAdd } from '../../../src/device/access.js';
import { isSmallProduct, multipliedSmall } from '../../../src/device/algebra.js';
import { HOST } from '../../../src/device/devices.js';
import type { Matrix } from '../../../src/device/matrix.js';
import type { CommandList } from '../../../src/executor/list.js';
import { forEachTile, type Fragment, type Region } from '../../../src/executor/loops.js';
import { ELEMENT_BYTES, type Item } from '../../../src/memory/items.js';
import type { Layout } from '../../layout/layout.js';
import { replicatedLayout } from '../../layout/templates.js';
import { type Operand, operand } from '../../moves/view.js';
import type { NodeOf, Pass } from '../node.js';
import type { Binding } from './bind.js';
import type { Site, Step } from './types.js';

const ONE = [1, 0];

/** Adds the products of the factors' fragments to the result's. */
export function addProduct(
  list: CommandList,
  item: Item,
  region: Region,
  result: Fragment,
  factors: Fragment[][],
): void {
  const bytes = ELEMENT_BYTES[item.element];
  const row = region.high.length - 3;
  const column = row + 1;
  const inner = row + 2;
  function multiply({ low, high }: Region, [left, right]: Fragment[]): void {
    const matrixOf = ({ memory, offset, strides }: Fragment, down: number, across: number, layer: number): Matrix => ({
      memory: list.memoryOf(memory),
      item,
      offset:
        bytes * (offset + low[down] * strides[down] + low[across] * strides[across] + (row ? layer * strides[0] : 0)),
      rows: high[down] - low[down],
      columns: high[across] - low[across],
      rowStride: bytes * strides[down],
      columnStride: bytes * strides[across],
    });
    const layerAt = (layer: number): [Matrix, Matrix, Matrix] => [
      matrixOf(result, row, column, layer),
      matrixOf(left, row, inner, layer),
      matrixOf(right, inner, column, layer),
    ];
    const [first, end] = row ? [low[0], high[0]] : [0, 1];
    const [c, a, b] = layerAt(first);
    const layerStrides = [result, left, right].map(({ strides }) => bytes * strides[0]);
    if (isSmallProduct(c.rows, c.columns, a.columns, item) && multipliedSmall(c, a, b, ONE, end - first, layerStrides))
      return;
    for (let layer = first; layer < end; layer++) multiplyAdd(...layerAt(layer), ONE);
  }
  list.addCall(() => forEachTile(region, factors, multiply));
}

export function addPass({ binder, list, nodes, operands }: Binding, step: Step): void {
  const { number, inputs, spent, known } = step.pass as NonNullable<Step['pass']>;
  const node = nodes[number] as NodeOf<'pass'>;
  const { team } = binder;
  const alone = team.size === 1 ? team : team.teamOf([team.runtime.rank]);
  const pass = known.get([node, ...node.inputs].map(({ shape }) => shape.join()).join(' '), (): Pass =>
    node.plan(
      node.inputs.map(({ dtype, shape }) => replicatedLayout(alone, dtype, shape)),
      alone,
      HOST,
      {},
    ),
  );
  const operandOf = (site: Site, layout: Layout): Operand => {
    const { memory, offset } = operands.of(site).here;
    const { buffer, byteOffset } = list.memoryOf(memory);
    return operand(layout, {
      buffer,
      byteOffset: byteOffset + offset * ELEMENT_BYTES[site.item.element],
      byteLength: layout.ownBytes,
    });
  };
  const output = operandOf(step.outputs[0].site, pass.output);
  const sources = inputs.map((site, i) => operandOf(site, pass.inputs[i]));
  list.addCall(() => pass.run(new Call(alone, 0, binder.text), output, sources, spent, { rows: Infinity }));
}
