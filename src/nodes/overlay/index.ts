import { defineType, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { object, required } from '../toolkit/keys.js';

export default defineType({
  about: 'Draws the boxes of a results stream into the picture, for RTSP and recordings.',
  traits: ['draws'],
  keys: {
    inputs: required(
      object({
        video: required(field.nodeName, 'The node with the picture.'),
        results: required(field.nodeName, 'A detect or motion node, or another that gives results.'),
      }),
      'The picture, and the results that are about it.',
    ),
  },
  // The results are subscribed to and not linked, so that a failed detector does not take the picture down with it.
  links: ({ inputs }) => ({ video: inputs.video }),
  subscriptions: ({ inputs }) => [{ key: ['inputs', 'results'], id: inputs.results }],

  create({ inputs }, context) {
    requireRaw(context);
    context.requireResults(['inputs', 'results'], inputs.results);
    return {
      takes: 'raw',
      gives: { coding: 'raw' },
      open: async (node) => (await import('./overlay-node.js')).openOverlay(inputs.results, node),
    };
  },
});
