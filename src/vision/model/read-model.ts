// Gathers a model's metadata from its file, and from files beside it.
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { causeOf, codeOf, FramewireError } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import { parseData, parseJson } from '../../base/syntax.js';
import { decodeText, readText } from '../../base/text-file.js';
import { bind } from '../decode/binding.js';
import { Bytes, checkLength } from './bytes.js';
import { checkQuantization, metadataOf } from './document.js';
import { faulty } from './faults.js';
import { inputOf } from './input-metadata.js';
import { agreedLabels, labelsOf, labelsOfLines } from './labels.js';
import { type ModelGraph, MAX_DOCUMENT, type Model, type TensorMetadata, tensorsOf } from './metadata.js';
import { readOnnx } from './onnx-file.js';
import { planFor, whyUndecodable } from '../decode/plan.js';
import { conform, documentSchema } from './schema.js';
import { asDataType } from './tensor.js';
import { isTflite, readTflite } from './tflite-file.js';
import {
  describeExport,
  namesOf,
  propertiesIn,
  propertiesOf,
  ULTRALYTICS_FILES,
  ULTRALYTICS_KEYS,
} from './ultralytics.js';
import { readZip } from './zip.js';

/** Neither a protobuf nor a FlatBuffer can be larger. */
const MAX_MODEL = 2 ** 31;
const DOCUMENTS = ['edgefirst.json', 'edgefirst.yaml'];
const LABELS = 'labels.txt';

export interface ModelOptions {
  /** Takes the place of the file's own metadata: the path of a JSON or YAML file, or an EdgeFirst document. */
  metadata?: string | object;
  /** Takes the place of its labels: the path of a text, JSON or YAML file, or the names. */
  labels?: string | readonly string[];
}

/** What a file holds. Each part is parsed only if nothing takes its place. */
interface Contents {
  graph?: ModelGraph;
  ultralytics?: boolean;
  /** Whether the document is the caller's, whose classes then take the place of the file's labels. */
  replaced?: boolean;
  document?: () => unknown;
  labels?: () => [field: string, labels: string[]];
}

function onnxContents(bytes: Bytes): Contents {
  const { graph, texts } = readOnnx(bytes, ['edgefirst', 'labels', ...ULTRALYTICS_KEYS]);
  const text = texts.get('edgefirst');
  const list = texts.get('labels');
  const contents: Contents = { graph };
  if (list)
    contents.labels = () => ['labels', labelsOf(parseJson(list, 'The property labels', 'MODEL_INVALID'), 'labels')];
  if (text) return { ...contents, document: () => parseJson(text, 'The property edgefirst', 'MODEL_INVALID') };
  if (!texts.has('names')) return contents;
  const properties = propertiesIn(texts);
  const labels: Contents['labels'] = contents.labels ?? (() => ['names', namesOf(properties)]);
  return { graph, labels, ultralytics: true, document: () => describeExport(properties, graph) };
}

function zipContents(files: Map<string, Buffer> | undefined, graph?: ModelGraph): Contents {
  const text = (name: string): string => decodeText(files?.get(name) ?? Buffer.alloc(0), name, 'MODEL_INVALID');
  const name = DOCUMENTS.find((candidate) => files?.has(candidate));
  const own = name ? undefined : ULTRALYTICS_FILES.find((candidate) => files?.has(candidate));
  const properties = own && graph && propertiesOf(text(own), own);
  if (properties && graph) {
    return {
      graph,
      ultralytics: true,
      labels: () => ['names', namesOf(properties)],
      document: () => describeExport(properties, graph),
    };
  }
  return {
    graph,
    document: name ? () => parseData(text(name), name, name, 'MODEL_INVALID') : undefined,
    labels: () => [LABELS, labelsOfLines(text(LABELS), LABELS)],
  };
}

function contentsOf(bytes: Bytes, path: string): Contents {
  if (bytes.size === 0) throw faulty('The file is empty. Copy or export the model again.');
  checkLength('The file', bytes.size, MAX_MODEL);
  const start = bytes.slice(0, Math.min(bytes.size, 64)).toString('latin1');
  if (start.startsWith('version https://git-lfs')) throw faulty('The file is a Git LFS pointer. Run "git lfs pull".');
  const zip = (): Map<string, Buffer> | undefined => readZip(bytes, [...DOCUMENTS, ...ULTRALYTICS_FILES, LABELS]);
  if (isTflite(bytes)) return zipContents(zip(), readTflite(bytes));
  // An ONNX file starts with its first field, the version.
  if (/\.onnx$/i.test(path) || start.startsWith('\b')) return onnxContents(bytes);
  // The compilers of some NPUs append the same archive to formats of their own.
  const files = zip();
  if (files?.size) return zipContents(files);
  const textual = /\.(jsonc?|ya?ml)$/i.test(path) || (!files && !/\.tflite$/i.test(path) && bytes.size <= MAX_DOCUMENT);
  if (!textual) {
    throw faulty('The file is not ONNX, TFLite, JSON or YAML. For a PyTorch model, run "yolo export format=onnx".');
  }
  checkLength('The file', bytes.size);
  const text = decodeText(bytes.slice(0, bytes.size), printable(basename(path)), 'MODEL_INVALID');
  return { document: () => parseData(text, path, 'The file', 'MODEL_INVALID') };
}

async function readContents(path: string): Promise<Contents> {
  try {
    // Opening a FIFO would otherwise wait for a writer.
    const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const status = await file.stat();
      if (!status.isFile()) throw faulty('It is not a regular file. Check the path.');
      return contentsOf(Bytes.ofFile(file.fd, status.size), path);
    } finally {
      await file.close();
    }
  } catch (error) {
    if (error instanceof FramewireError || !codeOf(error)) throw error;
    throw faulty(`It cannot be read: ${causeOf(error)}. Check the path.`);
  }
}

/** Puts a file's name before what is wrong with it. */
async function about<T>(name: string, body: () => T | Promise<T>): Promise<T> {
  try {
    return await body();
  } catch (error) {
    throw codeOf(error) === 'MODEL_INVALID' ? faulty(`${name}: ${causeOf(error)}`) : error;
  }
}

async function readLabels(path: string): Promise<string[]> {
  const text = await readText(path, MAX_DOCUMENT, 'MODEL_INVALID');
  return about(quote(path), async () => {
    const value = /\.(jsonc?|ya?ml)$/i.test(path)
      ? await parseData(text, path, 'The file', 'MODEL_INVALID')
      : undefined;
    // An Ultralytics data set's file, or an EdgeFirst document.
    const { names, dataset } = (value ?? {}) as { names?: unknown; dataset?: { classes?: unknown } };
    const labels = value ? labelsOf(names ?? dataset?.classes ?? value, 'labels') : labelsOfLines(text, 'labels');
    if (labels.length === 0) throw faulty('The file has no labels. Put one on each line.');
    return labels;
  });
}

/** Checks the outputs against the graph's, and takes from those what the metadata leaves out. */
function completed(outputs: Model['outputs'], graph: ModelGraph | undefined): Model['outputs'] {
  if (!graph?.outputs.length) return outputs;
  const declared = outputs.flatMap(tensorsOf);
  const actual = bind(declared, graph.outputs);
  const complete = <T extends TensorMetadata>(tensor: T): T => {
    const own = actual[declared.indexOf(tensor)];
    if (!own) return tensor;
    const dtype = tensor.dtype ?? asDataType(own.dtype);
    const quantization = tensor.quantization ?? own.quantization;
    if (own.dtype && !dtype)
      throw faulty(`${tensor.field} is ${own.dtype} in the model, which Framewire cannot decode.`);
    if (quantization) checkQuantization(quantization, tensor.field, tensor.shape, dtype);
    return { ...tensor, name: own.name || tensor.name, dtype, quantization };
  };
  return outputs.map((output) => ({ ...complete(output), children: output.children.map(complete) }));
}

function assemble(value: unknown, contents: Contents, replacement?: readonly string[]): Model {
  const { graph, ultralytics } = contents;
  const document = conform(documentSchema, value);
  const classes = document.dataset?.classes ?? [];
  const overridden = replacement !== undefined || (contents.replaced && classes.length > 0);
  const [field, listed] = (overridden ? undefined : contents.labels?.()) ?? ['labels', []];
  const described = metadataOf(document);
  const pictures = graph?.inputs.filter(({ name }) => graph.inputs.length === 1 || name === document.input?.name);
  const edgefirst = contents.document && !ultralytics;
  const model: Model = {
    metadata: edgefirst ? 'edgefirst' : ultralytics ? 'ultralytics' : 'none',
    schemaVersion: edgefirst ? (document.schema_version ?? 1) : undefined,
    ...described,
    ...(ultralytics && document.model?.kpt_shape && { keypoints: document.model.kpt_shape }),
    labels: replacement ?? agreedLabels(listed, field, classes),
    input: inputOf(document.input, pictures?.[0]),
    outputs: completed(described.outputs, graph),
    graph,
  };
  if (!whyUndecodable(model)) planFor(model);
  return model;
}

/** Reads an EdgeFirst document that has been parsed already. */
export function parseModel(document: object, options: { labels?: readonly string[] } = {}): Model {
  return assemble(document, { document: () => document }, options.labels && labelsOf(options.labels, 'labels'));
}

/** Reads the metadata of an ONNX or TFLite file, or a JSON or YAML document. The weights are not read. */
export async function readModel(path: string, { metadata, labels }: ModelOptions = {}): Promise<Model> {
  const names = typeof labels === 'string' ? await readLabels(labels) : labels && labelsOf(labels, 'labels');
  let contents = await about(quote(path), () => readContents(path));
  if (metadata !== undefined) {
    const text = typeof metadata === 'string' && (await readText(metadata, MAX_DOCUMENT, 'MODEL_INVALID'));
    const document = (): unknown =>
      text === false ? metadata : parseData(text, metadata, 'The metadata', 'MODEL_INVALID');
    contents = { ...contents, ultralytics: false, document, replaced: true };
  }
  const name = typeof metadata === 'string' ? `${quote(path)} with ${quote(metadata)}` : quote(path);
  return about(name, async () => assemble(contents.document ? await contents.document() : {}, contents, names));
}
