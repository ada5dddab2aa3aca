// The form of an EdgeFirst document. Versions 1 and 2 are read alike, since no key changed its meaning.
import { z } from 'zod';
import { faulty, shown } from './faults.js';
import {
  ACTIVATIONS,
  ADAPTORS,
  AXES,
  DECODER_VERSIONS,
  MAX_LABELS,
  NMS_MODES,
  NORMALIZATIONS,
  OUTPUT_TYPES,
  PREPROCESSINGS,
} from './metadata.js';
import { DATA_TYPES, MAX_ELEMENTS, MAX_RANK, MAX_TENSORS } from './tensor.js';

const MAX_ANCHORS = 64;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/* eslint-disable @typescript-eslint/explicit-function-return-type -- a schema's type is its definition */
/** Absent and null mean the same. */
const optional = <T extends z.ZodType>(schema: T) => z.preprocess((value) => value ?? undefined, schema.optional());
/** A schema for one of the given words, in upper or lower case. */
const word = <const T extends readonly [string, ...string[]]>(words: T, aliases: Record<string, T[number]> = {}) =>
  z.preprocess((value) => {
    if (typeof value !== 'string') return value;
    const text = value.trim().toLowerCase();
    return Object.hasOwn(aliases, text) ? aliases[text] : (words.find((known) => known === text) ?? value);
  }, z.enum(words));
const listed = <T extends z.ZodType>(item: T) =>
  z.preprocess((value): unknown => (Array.isArray(value) ? value : [value]), z.array(item).min(1));
/* eslint-enable @typescript-eslint/explicit-function-return-type */

const size = z.int().min(1).max(MAX_ELEMENTS);
const share = z.number().min(0).max(1);
const prose = z.string().optional().catch(undefined);
const dtype = word(DATA_TYPES);

/** An open batch is run with one picture. */
const shape = z.preprocess(
  (value): unknown => (Array.isArray(value) && (value[0] ?? -1) === -1 && value.length > 0 ? value.with(0, 1) : value),
  z.array(size).min(1).max(MAX_RANK),
);

/** `{ "height": 80 }`, or `["height", 80]`. */
const axis = z.preprocess(
  (value) => (isObject(value) && Object.keys(value).length === 1 ? Object.entries(value)[0] : value),
  z.tuple([word(AXES), z.int().nullable()], { error: 'one axis and its size, such as {"height": 80}' }),
);

/** Version 1 has `[scale, zero_point]`, with a scale of 0 for floats. */
const quantization = z.preprocess(
  (value) => {
    if (!Array.isArray(value) || value.length !== 2) return value ?? undefined;
    const [scale, zero] = value as unknown[];
    return scale === 0 && zero === 0 ? undefined : { scale, zero_point: zero };
  },
  z
    .object(
      {
        scale: listed(z.number().positive()),
        zero_point: optional(listed(z.int())),
        axis: optional(z.int().min(0)),
        dtype: optional(dtype),
      },
      { error: 'an object with a scale, or [scale, zero_point]' },
    )
    .optional(),
);

const tensor = {
  name: optional(z.string()),
  shape,
  dshape: optional(z.array(axis).max(MAX_RANK)),
  dtype: optional(dtype),
  quantization,
};

const pair = z.tuple([z.number().positive(), z.number().positive()], { error: 'a pair of numbers' });
const physical = z.object({
  ...tensor,
  type: optional(z.string()),
  stride: optional(z.preprocess((value) => (typeof value === 'number' ? [value, value] : value), pair)),
  anchors: optional(z.array(pair).max(MAX_ANCHORS)),
  activation_required: optional(word(ACTIVATIONS)),
  activation_applied: optional(word(ACTIVATIONS)),
  outputs: optional(z.array(z.unknown())),
});

const logical = physical.extend({
  type: word(OUTPUT_TYPES, { mask_coefficients: 'mask_coefs' }),
  decoder: optional(word(['ultralytics', 'modelpack'], { yolov8: 'ultralytics' })),
  encoding: optional(word(['dfl', 'direct', 'anchor'], { ltrb: 'direct' })),
  score_format: optional(word(['per_class', 'obj_x_class'])),
  normalized: optional(z.boolean()),
  outputs: optional(z.array(physical).max(MAX_TENSORS)),
});

/** An output with no type is the application's business. */
const output = z.preprocess((value) => (isObject(value) && !value['type'] ? undefined : value), logical.optional());

const adaptor = optional(word(ADAPTORS, { gray: 'grey' }));
/** YAML reads a class called 7 as a number. */
export const labelList = z
  .array(z.preprocess((value) => (typeof value === 'number' ? String(value) : value), z.string()))
  .max(MAX_LABELS);

export const documentSchema = z.object({
  schema_version: optional(z.literal([1, 2])),
  name: prose,
  description: prose,
  model: z
    .object({
      task: prose,
      kpt_shape: z
        .tuple([size, z.literal([2, 3])])
        .optional()
        .catch(undefined),
    })
    .optional()
    .catch(undefined),
  dataset: optional(z.object({ classes: optional(labelList) })),
  input: optional(z.object({ ...tensor, shape: optional(shape), cameraadaptor: adaptor, color_adaptor: adaptor })),
  outputs: optional(z.array(output).max(MAX_TENSORS)),
  decoder_version: optional(word(DECODER_VERSIONS)),
  nms: optional(word(NMS_MODES)),
  validation: optional(
    z.object({
      preprocessing: optional(word(PREPROCESSINGS)),
      normalization: optional(word(NORMALIZATIONS)),
      iou: optional(share),
      score: optional(share),
      nms: optional(z.string().trim().toLowerCase()),
    }),
  ),
});

export type Document = z.infer<typeof documentSchema>;
export type PhysicalEntry = z.infer<typeof physical>;
export type LogicalEntry = z.infer<typeof logical>;

const KINDS: Partial<Record<string, string>> = {
  int: 'a whole number',
  number: 'a number',
  string: 'text',
  boolean: 'true or false',
  array: 'a list',
  object: 'an object',
};

function expectation(issue: z.core.$ZodRawIssue): string | undefined {
  const items = issue['origin'] === 'array' ? ' items' : '';
  switch (issue.code) {
    case 'invalid_type':
      return KINDS[issue.expected];
    case 'invalid_value':
      return `one of ${issue.values.join(', ')}`;
    case 'too_small':
      return items ? 'a list that is not empty' : `${issue.inclusive ? 'at least' : 'above'} ${issue.minimum}`;
    case 'too_big':
      return `at most ${issue.maximum}${items}`;
    default:
      return undefined;
  }
}

/** Checks a value's form. The error names the first field that is wrong, starting from `root`. */
export function conform<T>(schema: z.ZodType<T>, value: unknown, root = ''): T {
  const result = schema.safeParse(value, { error: expectation, reportInput: true });
  if (result.success) return result.data;
  const { path = [], message, input } = result.error.issues[0] ?? {};
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  const field = (root + steps.join('')).replace(/^\./, '') || 'The metadata';
  throw faulty(`${field} is ${input === undefined ? 'missing' : shown(input)}, but must be ${message}.`);
}
