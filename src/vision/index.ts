// The public API of `framewire/vision`. All that is exported here is kept working in later releases.
export type { InputMetadata, Model, NmsMode, OutputMetadata, TensorMetadata } from './metadata.js';
export { type ModelOptions, parseModel, readModel } from './model.js';
export type { DataType, Quantization, Tensor, TensorInfo } from './tensor.js';

export { type InputOptions, ModelInput, type PreparedInput } from './input.js';

export { OutputDecoder, type OutputDecoderOptions } from './decoder.js';
export { type NmsOptions, suppress } from './nms.js';
export type { Box, Detection, Keypoint, Mask, Point, Prototypes, Results, Segmentation } from './results.js';

export { drawOverlay, type OverlayOptions } from './overlay.js';
export type { Colour, Picture } from './surface.js';

export { Detector, type DetectorOptions } from './detector.js';
export { type OnnxOptions, onnxRuntime } from './onnx-runtime.js';
export { type TfliteOptions, tfliteRuntime } from './tflite-runtime.js';
export type { Runtime, RuntimeFactory } from './runtime.js';
