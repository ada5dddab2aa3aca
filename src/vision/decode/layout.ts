// Sees any tensor as cells, which are candidates or pixels, that each have some channels.
import { assertDefined } from '../../base/errors.js';
import { faulty, shown } from '../model/faults.js';
import type { Axis, TensorMetadata } from '../model/metadata.js';
import { elementsOf } from '../model/tensor.js';

/** A view of part or all of a tensor. The offset and the steps count elements. A list of candidates is a single row. */
export interface CellView {
  readonly tensor: TensorMetadata;
  readonly offset: number;
  readonly rows: number;
  readonly rowStep: number;
  readonly columns: number;
  readonly columnStep: number;
  readonly channels: number;
  readonly channelStep: number;
}

/** Views of the same cells, joined along their channels. */
export type Channels = readonly CellView[];

/** The order of axes to assume of a tensor that does not name them. The opposite one is taken if only it `fits`. */
export interface ExpectedLayout {
  readonly grid?: boolean;
  readonly channelsFirst?: boolean;
  readonly fits?: (view: CellView) => boolean;
}

type Role = 'row' | 'column' | 'channel' | 'unit';

const ROLES: Partial<Record<Axis, Role>> = {
  batch: 'unit',
  padding: 'unit',
  height: 'row',
  width: 'column',
  num_boxes: 'column',
};

export const cellsOf = (view: CellView): number => view.rows * view.columns;
export const channelsOf = (views: Channels): number => views.reduce((sum, view) => sum + view.channels, 0);

/** Undefined if an axis is left over. */
function arrange(tensor: TensorMetadata, shape: readonly number[], roles: readonly Role[]): CellView | undefined {
  const axes = shape.map((size, index) => ({ size, step: elementsOf(shape.slice(index + 1)), role: roles[index] }));
  const [row, column, channel] = (['row', 'column', 'channel'] as const).map(
    (role) => axes.find((axis) => axis.role === role && axis.size > 1) ?? { size: 1, step: 1 },
  );
  if (!row || !column || !channel || row.size * column.size * channel.size !== elementsOf(shape)) return undefined;
  return {
    tensor,
    offset: 0,
    rows: row.size,
    rowStep: row.step,
    columns: column.size,
    columnStep: column.step,
    channels: channel.size,
    channelStep: channel.step,
  };
}

function guess(tensor: TensorMetadata, { grid, channelsFirst, fits }: ExpectedLayout): CellView | undefined {
  const cells: Role[] = grid ? ['row', 'column'] : ['column'];
  const shape = tensor.shape.slice(tensor.shape[0] === 1 && tensor.shape.length > 1 ? 1 : 0);
  while (shape.length > cells.length + 1 && shape.includes(1)) shape.splice(shape.lastIndexOf(1), 1);
  if (shape.length === cells.length) return arrange(tensor, shape, cells);
  if (shape.length !== cells.length + 1) return undefined;
  const [usual, opposite] = [channelsFirst, !channelsFirst].map((first) =>
    assertDefined(arrange(tensor, shape, first ? ['channel', ...cells] : [...cells, 'channel'])),
  );
  return fits && usual && opposite && !fits(usual) && fits(opposite) ? opposite : usual;
}

export function viewOf(tensor: TensorMetadata, expected: ExpectedLayout): CellView {
  const { field, shape, axes } = tensor;
  const roles = axes?.map((axis) => ROLES[axis] ?? 'channel');
  const named = roles?.includes('column') && (!expected.grid || roles.includes('row'));
  const view = roles ? named && arrange(tensor, shape, roles) : guess(tensor, expected);
  if (view) return view;
  const ours = `${field}.shape is ${shown(shape)}${axes ? ` with the axes ${axes.join(', ')}` : ''}`;
  const cells = expected.grid ? 'height, width' : 'num_boxes';
  throw faulty(`${ours}, but must be a batch of 1, ${cells} and one axis of channels.`);
}

export function sliceChannels(views: Channels, first: number, count: number): CellView[] {
  let start = 0;
  return views.flatMap((view) => {
    const from = Math.max(first - start, 0);
    const to = Math.min(first + count - start, view.channels);
    start += view.channels;
    return from < to ? { ...view, offset: view.offset + from * view.channelStep, channels: to - from } : [];
  });
}

/** For a view of one row. */
export function sliceCells(view: CellView, first: number, count: number): CellView {
  return { ...view, offset: view.offset + first * view.columnStep, columns: count };
}
