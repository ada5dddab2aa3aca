// The published JSON Schema. It describes one file, which may change, or remove with null, what it extends.
import { z } from 'zod';
import { CONTROL, defaultsOf, KINDS, MAX_NODES, NODE_ID, NODES, OUTLINE } from './schema.js';

type Schema = z.core.JSONSchema.BaseSchema;

function convert(type: z.ZodType): Schema {
  const schema: Schema = z.toJSONSchema(type, { io: 'input', target: 'draft-7' });
  delete schema.$schema;
  delete schema.required;
  return schema;
}

function orNull(schema: Schema): Schema {
  const { description, properties, ...rest } = schema;
  const inner = Object.entries(properties ?? {}).map(([name, each]) => [name, orNull(each as Schema)]);
  return {
    description,
    anyOf: [
      { ...rest, properties: properties && (Object.fromEntries(inner) as Schema['properties']) },
      { type: 'null' },
    ],
  };
}

export function jsonSchema(): object {
  const nodes = KINDS.map((kind) => {
    const schema = convert(NODES[kind]);
    const keys = Object.entries(NODES[kind].shape) as [string, z.ZodType][];
    const required = keys.filter(([, type]) => !(type instanceof z.ZodOptional)).map(([name]) => name);
    const ifThisKind = { type: 'object', required: ['type'], properties: { type: { const: kind } } };
    return {
      schema: orNull({ ...schema, properties: { type: { const: kind }, ...schema.properties } }),
      required,
      ifThisKind,
    };
  });
  const outline = convert(OUTLINE);
  const defaults = Object.fromEntries(KINDS.map((kind) => [kind, convert(defaultsOf(kind))]));
  const node = {
    type: ['object', 'null'],
    properties: { type: { enum: KINDS } },
    allOf: nodes.map(({ schema, ifThisKind }) => ({ if: ifThisKind, then: schema })),
  };
  const whole = {
    type: 'object',
    required: ['type'],
    allOf: nodes.map(({ required, ifThisKind }) => ({ if: ifThisKind, then: { required } })),
  };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Framewire configuration',
    ...outline,
    properties: {
      ...outline.properties,
      control: orNull({ ...convert(CONTROL), description: OUTLINE.shape.control.description }),
      defaults: orNull({
        type: 'object',
        description: OUTLINE.shape.defaults.description,
        properties: defaults,
        additionalProperties: false,
      }),
      nodes: {
        ...{ type: 'object', description: OUTLINE.shape.nodes.description, maxProperties: MAX_NODES },
        propertyNames: { pattern: NODE_ID.source },
        additionalProperties: node,
      },
    },
    if: { required: ['extends'] },
    else: { required: ['nodes'], properties: { nodes: { type: 'object', additionalProperties: whole } } },
  };
}
