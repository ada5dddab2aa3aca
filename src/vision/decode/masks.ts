// Instance masks from prototypes, and semantic ones from scores.
import { cellsOf, type CellView } from './layout.js';
import type { DecodePlan } from './plan.js';
import { type Box, clamp, type Mask, type Prototypes, type Segmentation, WHOLE } from './results.js';
import { offsetOf, sigmoid, type TensorValues } from './values.js';

/** The sum for each pixel of a row is made a channel at a time or a pixel at a time, whichever is in memory order. */
function weighRow(
  sums: Float64Array,
  protos: TensorValues,
  view: CellView,
  start: number,
  weights: readonly number[],
): void {
  const { data, scale, zero, activation } = protos;
  const { channels, channelStep, columnStep } = view;
  const width = sums.length;
  if (activation) {
    for (let x = 0; x < width; x++) {
      sums[x] = weights.reduce(
        (sum, weight, k) => sum + weight * protos.at(start + x * columnStep + k * channelStep),
        0,
      );
    }
  } else if (columnStep === 1) {
    sums.fill(0);
    for (let k = 0, at = start; k < channels; k++, at += channelStep) {
      const weight = (weights[k] ?? 0) * scale;
      for (let x = 0; x < width; x++) sums[x] = (sums[x] ?? 0) + weight * ((data[at + x] ?? 0) - zero);
    }
  } else {
    for (let x = 0, at = start; x < width; x++, at += columnStep) {
      let sum = 0;
      for (let k = 0; k < channels; k++) sum += (weights[k] ?? 0) * ((data[at + k * channelStep] ?? 0) - zero);
      sums[x] = sum * scale;
    }
  }
}

export function instanceMask(
  protos: TensorValues,
  view: CellView,
  box: Box,
  weights: readonly number[],
  binary: boolean,
): Mask {
  const { rows, columns } = view;
  // Rounded to float32, so that an edge that lies exactly on the grid does not gain a pixel from rounding.
  const edge = (share: number, size: number): number => Math.fround(clamp(share) * size);
  const left = Math.floor(edge(box.xmin, columns));
  const top = Math.floor(edge(box.ymin, rows));
  const width = Math.max(0, Math.ceil(edge(box.xmax, columns)) - left);
  const height = Math.max(0, Math.ceil(edge(box.ymax, rows)) - top);
  const data = new Uint8Array(width * height);
  const sums = new Float64Array(width);
  for (let y = 0, at = 0; y < height; y++) {
    weighRow(sums, protos, view, offsetOf(view, (top + y) * columns + left), weights);
    for (const sum of sums) data[at++] = binary ? (sum > 0 ? 255 : 0) : Math.round(255 * sigmoid(sum));
  }
  const xmax = (left + width) / columns;
  const ymax = (top + height) / rows;
  return { xmin: left / columns, ymin: top / rows, xmax, ymax, width, height, data };
}

export function prototypesOf(protos: TensorValues, view: CellView, weights: readonly number[][]): Prototypes {
  const { rows: height, columns: width, channels, channelStep } = view;
  const data = new Float32Array(height * width * channels);
  for (let cell = 0, to = 0; cell < height * width; cell++) {
    for (let k = 0, at = offsetOf(view, cell); k < channels; k++, at += channelStep) data[to++] = protos.at(at);
  }
  return { ...WHOLE, width, height, channels, data, coefficients: weights.map((list) => Float32Array.from(list)) };
}

export function segmentationOf(values: TensorValues, plan: NonNullable<DecodePlan['segmentation']>): Segmentation {
  const { view, labelled, classes } = plan;
  const labels = new ((classes ?? Infinity) > 256 ? Uint16Array : Uint8Array)(cellsOf(view));
  if (labelled) {
    for (let cell = 0; cell < labels.length; cell++) labels[cell] = Math.round(values.at(offsetOf(view, cell)));
  } else {
    values.scan(view, -Infinity, (cell, channel) => (labels[cell] = channel));
  }
  return { ...WHOLE, width: view.columns, height: view.rows, classes, labels };
}
