import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { inShares, type Polygon } from '../../vision/zones.js';
import { pixelsOf, pixelsReference, zones } from '../motion/zones.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, required } from '../toolkit/keys.js';

/** Whether all corners lie on one line. */
function isFlat(corners: Polygon): boolean {
  const [x0, y0] = corners[0] ?? [0, 0];
  return corners.every(([x1, y1]) => corners.every(([x2, y2]) => (x1 - x0) * (y2 - y0) === (x2 - x0) * (y1 - y0)));
}

export default defineType({
  about: 'Blacks out parts of the picture. A source\'s "masks" stand for this node, and no other may read its input.',
  keys: {
    input,
    masks: required(zones, 'The parts to hide, by name: "WIDTHxHEIGHT+LEFT+TOP", or a list of [x, y] corners.'),
    resolution: key(field.resolution, "The size that the masks are for. The default is the first picture's."),
    pixelsOf,
  },
  subscriptions: pixelsReference,

  create(settings, context) {
    requireRaw(context);
    const { picture } = context.input;
    const [flat] = Object.entries(settings.masks).find(([, corners]) => isFlat(corners)) ?? [];
    if (flat !== undefined) throw invalid(`The mask ${quote(flat)} has no area, so it would hide nothing. Correct it.`);
    const size = settings.pixelsOf === undefined ? (settings.resolution ?? picture) : undefined;
    if (size) inShares(settings.masks, size, 'mask');
    // The first picture's size is kept here, for every later opening.
    const options = { ...settings };
    return {
      takes: 'raw',
      gives: { coding: 'raw', picture: picture?.compressed ? undefined : picture },
      open: async (node) => (await import('./mask-node.js')).openMask(options, node),
    };
  },
});
