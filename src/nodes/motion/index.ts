import { input } from '../toolkit/common-keys.js';
import { defineType, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key } from '../toolkit/keys.js';
import { pixelsOf, pixelsReference, zones } from './zones.js';

export default defineType({
  about: 'Says where the picture changes, but for noise and changes of exposure.',
  traits: ['detects'],
  keys: {
    input,
    sensitivity: key(field.share, 'From 0 to 1. More finds fainter and smaller things. The default is 0.5.'),
    zones: key(zones, 'The parts to watch, by name: "WIDTHxHEIGHT+LEFT+TOP", or a list of [x, y] corners.'),
    fps: key(field.rate, 'The most frames a second to look at. The default is all of them.'),
    pixelsOf,
  },
  subscriptions: pixelsReference,

  create(settings, context) {
    requireRaw(context);
    return {
      takes: 'raw',
      gives: { coding: 'results', labels: ['motion', ...Object.keys(settings.zones ?? {})] },
      open: async (node) => (await import('./motion-node.js')).openMotion(settings, node),
    };
  },
});
