import { invalid } from '../../base/errors.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key } from '../toolkit/keys.js';
import { zone } from './zones.js';

const MAX_ZONES = 32;

export default defineType({
  about: 'Says where the picture changes, but for noise and changes of exposure.',
  traits: ['detects'],
  keys: {
    input,
    sensitivity: key(field.share, 'From 0 to 1. More finds fainter and smaller things. The default is 0.5.'),
    zones: key(dictionary(zone), 'The parts to watch, by name: "WIDTHxHEIGHT+LEFT+TOP", or a list of [x, y] corners.'),
  },

  create({ sensitivity = 0.5, zones = {} }, context) {
    requireRaw(context);
    if (Object.keys(zones).length > MAX_ZONES) throw invalid(`A motion node may have ${MAX_ZONES} zones.`);
    return {
      takes: 'raw',
      gives: { coding: 'results', labels: ['motion', ...Object.keys(zones)] },
      open: async (node) => (await import('./motion-node.js')).openMotion(sensitivity, zones, node),
    };
  },
});
