// The public API of `framewire/vision`. All that is exported here is kept working in later releases.
export type { InputMetadata, Model, NmsMode, OutputMetadata, TensorMetadata } from './model/metadata.js';
export { type ModelOptions, parseModel, readModel } from './model/read-model.js';
export type { DataType, Quantization, Tensor, TensorInfo } from './model/tensor.js';

export { type InputOptions, ModelInput, type PreparedInput } from './runtime/input.js';

export { OutputDecoder, type OutputDecoderOptions } from './decode/decoder.js';
export { type NmsOptions, suppress } from './decode/nms.js';
export type { Box, Detection, Keypoint, Mask, Point, Prototypes, Results, Segmentation } from './decode/results.js';

export { drawOverlay, type OverlayOptions } from './draw/overlay.js';
export type { Colour, Picture } from './draw/surface.js';

export { Detector, type DetectorOptions } from './detector.js';
export { type OnnxOptions, onnxRuntime } from './runtime/onnx-runtime.js';
export { type TfliteOptions, tfliteRuntime } from './runtime/tflite-runtime.js';
export type { Runtime, RuntimeFactory } from './runtime/runtime.js';
