// What the encode and the decode node have in common.
import { CODECS } from '../../codec/packet.js';
import { BACKENDS } from '../../codec/settings.js';
import { device } from './common-keys.js';
import * as field from './fields.js';
import { key } from './keys.js';

export const codec = field.word(CODECS, {
  'h.264': 'h264',
  avc: 'h264',
  'h.265': 'h265',
  hevc: 'h265',
  jpeg: 'mjpeg',
  mjpg: 'mjpeg',
});

export const backend = { backend: key(field.word(BACKENDS), 'auto prefers hardware.'), device };

export const TOO_SLOW = 'has fallen behind, so frames are being dropped. If that goes on, choose a lower size or rate.';
