// What decoding gives.

/** A rectangle, in shares of a picture's width and height. A decoder's picture is the model's input, with its padding. */
export interface Box {
  xmin: number;
  ymin: number;
  xmax: number;
  ymax: number;
}

export interface Point {
  x: number;
  y: number;
}

export interface Keypoint extends Point {
  /** How likely it is to be visible. */
  score: number;
}

/** A classifier's result is a detection whose box is all that it looked at. */
export interface Detection extends Box {
  score: number;
  /** An index into the model's labels. */
  label: number;
  /** A pose model's keypoints, in the model's order. */
  keypoints?: Keypoint[];
  /** An oriented box's corners, in order around it. `xmin` to `ymax` are then the upright box that holds them. */
  corners?: Point[];
  /** The id of the tracked object, when tracking is on. */
  track?: number;
  /** The zone that the object is in, when a detect node has zones. */
  zone?: string;
}

/** The part of a mask that lies within its box, row by row. A byte above 127 is foreground. */
export interface Mask extends Box {
  width: number;
  height: number;
  /** 1, the default, for an instance. With more, each pixel has a score for each class, and the mask is semantic. */
  channels?: number;
  data: Uint8Array;
}

/** The class of each pixel, row by row. Its box is the model's input. */
export interface Segmentation extends Box {
  width: number;
  height: number;
  /** How many there are, if that is known. The last is the background. */
  classes: number | undefined;
  labels: Uint8Array | Uint16Array;
}

/** Instance masks before evaluation: detection i covers the pixels of its box where `coefficients[i] · data[y][x] > 0`. */
export interface Prototypes extends Box {
  width: number;
  height: number;
  channels: number;
  /** Real values, as `[height, width, channels]`. */
  data: Float32Array;
  coefficients: Float32Array[];
}

export interface Results {
  /** By descending score. */
  detections: Detection[];
  /** One mask for each detection. */
  masks?: Mask[];
  prototypes?: Prototypes;
  segmentation?: Segmentation;
}

export const WHOLE: Readonly<Box> = { xmin: 0, ymin: 0, xmax: 1, ymax: 1 };

export const clamp = (value: number, least = 0, most = 1): number => (value > least ? Math.min(value, most) : least);

/** A box in shares of `content`, which is the part of its picture that is not padding. */
export function unmap({ xmin, ymin, xmax, ymax }: Box, content: Box): Box {
  const x = (share: number): number => (share - content.xmin) / (content.xmax - content.xmin);
  const y = (share: number): number => (share - content.ymin) / (content.ymax - content.ymin);
  return { xmin: x(xmin), ymin: y(ymin), xmax: x(xmax), ymax: y(ymax) };
}
