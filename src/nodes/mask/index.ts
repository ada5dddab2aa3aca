import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Size } from '../../image/geometry.js';
import { inShares, type Polygon, type Zones } from '../../vision/zones.js';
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

/** Whether two edges cross, as those of a rectangle do whose corners are given in reading order. */
function crossesItself(corners: Polygon): boolean {
  type Corner = Polygon[number];
  type Edge = readonly [Corner, Corner];
  const side = ([[x1, y1], [x2, y2]]: Edge, [x, y]: Corner): number => (x2 - x1) * (y - y1) - (y2 - y1) * (x - x1);
  const parts = (edge: Edge, [from, to]: Edge): boolean => side(edge, from) * side(edge, to) < 0;
  const edges = corners.map((corner, index): Edge => [corners.at(index - 1) ?? corner, corner]);
  return edges.some((one) => edges.some((other) => parts(one, other) && parts(other, one)));
}

function checkShapes(masks: Zones): void {
  for (const [name, corners] of Object.entries(masks)) {
    if (isFlat(corners)) throw invalid(`The mask ${quote(name)} has no area, so it would hide nothing. Correct it.`);
    if (crossesItself(corners))
      throw invalid(
        `The mask ${quote(name)} crosses itself, so it would leave gaps. List its corners in order around it.`,
      );
  }
}

/** By a node's settings: the size that its masks are for. Each reload's node takes that over from the one before. */
const sizes = new WeakMap<object, { size?: Size }>();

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
    checkShapes(settings.masks);
    const size = settings.resolution ?? (settings.pixelsOf === undefined ? picture : undefined);
    if (size) inShares(settings.masks, size, 'mask');
    const inherited = context.previous && sizes.get(context.previous);
    const written = settings.resolution ? { size: settings.resolution } : (inherited ?? {});
    sizes.set(settings, written);
    const options = { ...settings, written };
    return {
      takes: 'raw',
      hides: JSON.stringify([settings.masks, settings.resolution]),
      gives: { coding: 'raw', picture: picture?.compressed ? undefined : picture },
      open: async (node) => (await import('./mask-node.js')).openMask(options, node),
    };
  },
});
