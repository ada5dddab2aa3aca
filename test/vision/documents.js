// Builds EdgeFirst documents for the tests.

export const SIZE = [96, 64];
export const LABELS = ['cat', 'dog', 'fox', 'owl', 'bee'];
export const INPUT = { shape: [1, 64, 96, 3], cameraadaptor: 'rgb' };

/** An output whose axes are those of `sizes`, after a batch of 1. */
export function output(type, sizes, rest = {}) {
  const axes = Object.entries({ batch: 1, ...sizes });
  const dshape = axes.map(([name, size]) => ({ [name]: size }));
  return { name: type, type, shape: axes.map(([, size]) => size), dshape, dtype: 'float32', ...rest };
}

export const document = (outputs, rest = {}) => ({ schema_version: 2, input: INPUT, outputs, ...rest });
export const quantized = (dtype, scale, zero) => ({ dtype, quantization: { scale, zero_point: zero, dtype } });

/** An output with a child for each stride, listed out of order. `each` gives more for the child at an index. */
export function pyramid(type, channels, rest = {}, each = () => ({}), size = SIZE) {
  const { planar, ...more } = rest;
  let cells = 0;
  const outputs = [16, 8, 32].map((stride, index) => {
    const grid = { height: size[1] / stride, width: size[0] / stride };
    cells += grid.height * grid.width;
    const sizes = planar ? { num_features: channels, ...grid } : { ...grid, num_features: channels };
    return output(type, sizes, { name: `${type}_${stride}`, stride, ...each(index) });
  });
  const sizes = type === 'boxes' ? { box_coords: 4 } : { num_features: channels };
  return output(type, { ...sizes, num_boxes: cells }, { dtype: undefined, outputs, ...more });
}

export function anchored(height, width, classes, rest = {}) {
  const anchors = [
    [0.1, 0.15],
    [0.3, 0.2],
    [0.4, 0.6],
  ];
  const sizes = { height, width, num_anchors_x_features: 3 * (5 + classes) };
  return output('detection', sizes, { name: `level_${height}`, decoder: 'modelpack', anchors, ...rest });
}
