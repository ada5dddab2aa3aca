// What Framewire knows of a model, whichever file and version it came from.
import type { DataType, Quantization, TensorInfo } from './tensor.js';

export const AXES = [
  'batch',
  'height',
  'width',
  'num_classes',
  'num_features',
  'num_boxes',
  'num_protos',
  'num_anchors_x_features',
  'box_coords',
  'padding',
] as const;
export const OUTPUT_TYPES = [
  'detection',
  'detections',
  'boxes',
  'scores',
  'objectness',
  'classes',
  'mask_coefs',
  'protos',
  'landmarks',
  'segmentation',
  'masks',
] as const;
export const ACTIVATIONS = ['sigmoid', 'softmax', 'tanh'] as const;
export const DECODER_VERSIONS = ['yolov5', 'yolov8', 'yolo11', 'yolo26'] as const;
export const NMS_MODES = ['class_agnostic', 'class_aware', 'none'] as const;
export const PREPROCESSINGS = ['letterbox', 'resize', 'crop'] as const;
export const NORMALIZATIONS = ['unsigned', 'signed', 'raw'] as const;
export const ADAPTORS = ['rgb', 'bgr', 'rgba', 'bgra', 'grey', 'yuyv', 'nv12', 'nv16'] as const;

export const MAX_LABELS = 65_536;
/** The most bytes of one document or list of labels. */
export const MAX_DOCUMENT = 2 ** 20;

export type Axis = (typeof AXES)[number];
export type OutputType = (typeof OUTPUT_TYPES)[number];
export type Activation = (typeof ACTIVATIONS)[number];
export type NmsMode = (typeof NMS_MODES)[number];
export type Preprocessing = (typeof PREPROCESSINGS)[number];
export type Normalization = (typeof NORMALIZATIONS)[number];
export type CameraAdaptor = (typeof ADAPTORS)[number];

/** The picture that a model takes. */
export interface InputMetadata {
  readonly name?: string;
  readonly shape: readonly number[];
  /** Absent if neither the metadata nor the graph gives it. */
  readonly dtype?: DataType;
  readonly quantization?: Quantization;
  readonly width: number;
  readonly height: number;
  readonly layout: 'packed' | 'planar';
  readonly adaptor: CameraAdaptor;
}

/** One tensor that a runtime returns. */
export interface TensorMetadata {
  /** Where the document describes it, such as `outputs[0].outputs[2]`. */
  readonly field: string;
  readonly name?: string;
  readonly type?: string;
  readonly shape: readonly number[];
  /** The names in `dshape`. */
  readonly axes?: readonly Axis[];
  readonly dtype?: DataType;
  readonly quantization?: Quantization;
  /** Input pixels to a cell, across and down. */
  readonly stride?: readonly [number, number];
  readonly anchors?: readonly (readonly [number, number])[];
  readonly activationRequired?: Activation;
  readonly activationApplied?: Activation;
}

/** A logical output: a tensor itself, or assembled from `children`. */
export interface OutputMetadata extends TensorMetadata {
  readonly type: OutputType;
  readonly decoder?: 'ultralytics' | 'modelpack';
  readonly encoding?: 'dfl' | 'direct' | 'anchor';
  readonly scoreFormat?: 'per_class' | 'obj_x_class';
  readonly normalized?: boolean;
  readonly children: readonly TensorMetadata[];
}

export interface Model {
  /** Whose metadata it has, if any. */
  readonly metadata: 'edgefirst' | 'ultralytics' | 'none';
  /** The schema version that the EdgeFirst document was written in. */
  readonly schemaVersion?: 1 | 2;
  readonly name?: string;
  readonly description?: string;
  readonly task?: string;
  /** For an Ultralytics pose model: how many keypoints there are, and how many numbers each has. */
  readonly keypoints?: readonly [count: number, depth: number];
  /** The names of the classes, by index. Empty if the model has none. */
  readonly labels: readonly string[];
  readonly input?: InputMetadata;
  readonly outputs: readonly OutputMetadata[];
  readonly decoderVersion?: (typeof DECODER_VERSIONS)[number];
  readonly nms?: NmsMode;
  readonly validation: {
    readonly preprocessing: Preprocessing;
    readonly normalization: Normalization;
    /** The thresholds at which the model was evaluated. Decoding does not use them. */
    readonly iou: number;
    readonly score: number;
    /** `none` if the graph has suppressed overlaps already. */
    readonly nms?: string;
  };
  /** The graph's own inputs and outputs, for an ONNX or TFLite file. */
  readonly graph?: ModelGraph;
}

export interface ModelGraph {
  readonly format: 'onnx' | 'tflite';
  readonly inputs: readonly TensorInfo[];
  readonly outputs: readonly TensorInfo[];
}

/** The tensors that make up an output. */
export function tensorsOf(output: OutputMetadata): readonly TensorMetadata[] {
  return output.children.length > 0 ? output.children : [output];
}
