import { input } from '../toolkit/common-keys.js';
import { defineType, group, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, required } from '../toolkit/keys.js';

const keys = {
  input,
  device: required(field.file, "A V4L2 output device, such as v4l2loopback's /dev/video10."),
  format: key(field.format, "The default is the input's own if that is YUYV or I420, and otherwise YUYV."),
};

export default defineType({
  about: 'Writes to a V4L2 output device, so that v4l2loopback gives a camera to programs that open /dev/videoN.',
  keys,
  flags: group<keyof typeof keys>('V4L2 loopback:', [
    {
      key: 'device',
      flag: '--loopback <device>',
      help: 'also write to a v4l2loopback device, for programs that open /dev/videoN',
    },
  ]),

  create({ device, format }, context) {
    requireRaw(context);
    return {
      takes: 'raw',
      claims: { device },
      open: async (node) => (await import('./loopback-node.js')).openLoopback(device, format, node),
    };
  },
});
