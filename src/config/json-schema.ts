// The published JSON Schema. It describes one file, which may change, or remove with null, what it extends.
import { type JsonSchema, object } from '../nodes/toolkit/keys.js';
import { descriptorOf, TYPE_NAMES } from '../nodes/registry.js';
import { defaultKeysOf, MAX_CAMERAS, MAX_NODES, NODE_ID, OUTLINE } from './schema.js';

const propertiesOf = (schema: JsonSchema): Record<string, JsonSchema> | undefined =>
  schema['properties'] as Record<string, JsonSchema> | undefined;

function orNull(schema: JsonSchema): JsonSchema {
  const { description, ...rest } = schema;
  const inner = propertiesOf(schema);
  const properties = inner && Object.fromEntries(Object.entries(inner).map(([name, each]) => [name, orNull(each)]));
  return { description, anyOf: [{ ...rest, properties }, { type: 'null' }] };
}

export async function jsonSchema(): Promise<object> {
  const types = await Promise.all(TYPE_NAMES.map(async (type) => ({ type, descriptor: await descriptorOf(type) })));
  const nodes = types.map(({ type, descriptor: { keys, about } }) => {
    const { schema } = object(keys);
    return {
      if: { type: 'object', required: ['type'], properties: { type: { const: type } } },
      schema: orNull({ ...schema, description: about, properties: { type: { const: type }, ...propertiesOf(schema) } }),
      required: Object.keys(keys).filter((name) => keys[name]?.required),
    };
  });
  const { schema: outline } = object(OUTLINE);
  const { schema: source } = object((await descriptorOf('source')).keys);
  const node = {
    type: ['object', 'null'],
    properties: { type: { enum: TYPE_NAMES } },
    allOf: nodes.map((each) => ({ if: each.if, then: each.schema })),
  };
  const whole = {
    type: 'object',
    required: ['type'],
    allOf: nodes.map((each) => ({ if: each.if, then: { required: each.required } })),
  };
  const defaults = Object.fromEntries(
    types.map(({ type, descriptor }) => [type, object(defaultKeysOf(descriptor)).schema]),
  );
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Framewire configuration',
    ...outline,
    properties: {
      ...propertiesOf(outline),
      control: orNull({ description: OUTLINE.control.about, ...OUTLINE.control.schema }),
      defaults: orNull({
        type: 'object',
        description: OUTLINE.defaults.about,
        properties: defaults,
        additionalProperties: false,
      }),
      cameras: {
        type: 'object',
        description: OUTLINE.cameras.about,
        maxProperties: MAX_CAMERAS,
        propertyNames: { pattern: NODE_ID.source },
        additionalProperties: orNull({ ...source, additionalProperties: { type: ['object', 'null'] } }),
      },
      nodes: {
        type: 'object',
        description: OUTLINE.nodes.about,
        maxProperties: MAX_NODES,
        propertyNames: { pattern: NODE_ID.source },
        additionalProperties: node,
      },
    },
    if: { required: ['extends'] },
    else: { required: ['nodes'], properties: { nodes: { type: 'object', additionalProperties: whole } } },
  };
}
