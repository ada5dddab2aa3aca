// What `framewire model` prints.
import { toJson } from '../base/json.js';
import { plural } from '../base/text.js';
import { OutputDecoder } from '../vision/decode/decoder.js';
import type { Model, OutputMetadata } from '../vision/model/metadata.js';
import { readModel } from '../vision/model/read-model.js';
import { whyUndecodable } from '../vision/decode/plan.js';
import type { Quantization, TensorInfo } from '../vision/model/tensor.js';
import type { Context } from './context.js';

export interface ModelFlags {
  metadata?: string;
  labels?: string;
}
import { table } from './render.js';

/** Labels beyond these are shown only with --verbose. */
const FEW = 8;

const shapeText = ({ shape }: Partial<TensorInfo>): string =>
  shape ? `[${shape.map((size) => size ?? '?').join(',')}]` : '?';

function quantizationText(quantization: Quantization | undefined): string | undefined {
  if (!quantization) return undefined;
  const { scale, zeroPoint, axis } = quantization;
  if (scale.length > 1) return `${scale.length} scales along axis ${axis}`;
  return `scale ${Number(scale[0]?.toPrecision(4))}, zero point ${zeroPoint[0]}`;
}

const joined = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join(', ');

type Row = Partial<Omit<OutputMetadata, keyof TensorInfo | 'type'> & TensorInfo & { type: string }>;

function outputRow(output: Row, indent = ''): string[] {
  const { name = '-', type = '', dtype = '', stride, anchors, encoding, scoreFormat, normalized } = output;
  const details = joined(
    encoding,
    scoreFormat,
    normalized !== undefined && (normalized ? 'from 0 to 1' : 'in pixels'),
    stride && `stride ${[...new Set(stride)].join('x')}`,
    anchors && plural(anchors.length, 'anchor'),
    output.activationRequired && `needs ${output.activationRequired}`,
    quantizationText(output.quantization),
  );
  return [indent + name, type, shapeText(output), dtype, details];
}

function tensorRows({ outputs, graph }: Model): string[][] {
  if (outputs.length === 0) return graph?.outputs.map((tensor) => outputRow(tensor)) ?? [];
  return outputs.flatMap((output) => [outputRow(output), ...output.children.map((child) => outputRow(child, '  '))]);
}

function inputText({ input, validation, graph }: Model): string | undefined {
  if (!input)
    return graph?.inputs.map((tensor) => `${tensor.name} ${shapeText(tensor)} ${tensor.dtype ?? ''}`).join(', ');
  const { width, height, adaptor, layout, dtype, quantization } = input;
  const picture = `${width}x${height} ${adaptor}`;
  const tensor = `${layout} ${shapeText(input)}${dtype ? ` ${dtype}` : ''}`;
  return joined(picture, tensor, quantizationText(quantization), validation.preprocessing, validation.normalization);
}

function render(model: Model, decoder: OutputDecoder | undefined, verbose = false): string {
  const { metadata, schemaVersion, name, description, task, labels, graph } = model;
  const names = verbose || labels.length <= FEW ? labels : [...labels.slice(0, FEW), '…'];
  const source = { edgefirst: `EdgeFirst, version ${schemaVersion}`, ultralytics: 'Ultralytics', none: 'none' }[
    metadata
  ];
  const nms = decoder?.nms === 'none' ? 'no NMS' : `${decoder?.nms} NMS`;
  const rows = Object.entries({
    Format: graph && { onnx: 'ONNX', tflite: 'TFLite' }[graph.format],
    Metadata: source,
    Name: name,
    Description: description,
    Task: task,
    Input: inputText(model),
    Labels: labels.length > 0 ? `${labels.length}: ${names.join(', ')}` : 'none',
    Decoder: decoder ? joined(decoder.variant, model.decoderVersion, nms) : `none. ${whyUndecodable(model)}`,
  });
  const head = table(rows.flatMap(([title, text]) => (text ? [[title, text]] : [])));
  const tensors = tensorRows(model);
  return tensors.length > 0
    ? `${head}\n\n${table([['OUTPUT', 'TYPE', 'SHAPE', 'DTYPE', 'DETAILS'], ...tensors])}`
    : head;
}

export async function printModel(path: string, given: ModelFlags, { json, verbose, terminal }: Context): Promise<void> {
  const model = await readModel(path, given);
  const decoder = whyUndecodable(model) ? undefined : new OutputDecoder(model);
  const implied = { decoder: decoder?.variant ?? null, nms: decoder?.nms ?? model.nms };
  terminal.print(json ? toJson({ file: path, ...model, ...implied }) : render(model, decoder, verbose));
}
