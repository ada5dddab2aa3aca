import { RingDetector } from '../../markers/rings/detector.js';
import { defineType } from '../toolkit/descriptor.js';
import { planDetector, whenSubscription } from '../detect/plan.js';
import { expandReader } from '../detect/reader-keys.js';
import { FLAGS, KEYS, ringOptionsOf } from './keys.js';

export default defineType({
  about: "Finds a board of ring markers in its input's newest frame, in a process of its own.",
  traits: ['detects', 'shares'],
  keys: KEYS,
  flags: FLAGS,
  subscriptions: whenSubscription,
  expand: (id, settings) => expandReader(id, 'rings', settings),

  async create(settings, context) {
    const rings = await ringOptionsOf(settings);
    await RingDetector.open(rings);
    return planDetector({ ...settings, work: { rings } }, context);
  },
});
