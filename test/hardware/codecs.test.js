// The conformance suite on every V4L2 encoder of this machine: `npm run test:hardware`. In the guest that is vicodec.
import { listDevices } from 'framewire';
import { describe, expect, test } from 'vitest';
import { conformance } from '../support/conformance.js';

const CODECS = { H264: 'h264', HEVC: 'h265', JPEG: 'mjpeg', FWHT: 'fwht' };

const encoders = (await listDevices())
  .filter(({ kind }) => kind === 'encoder')
  .flatMap(({ path, card, captureFormats }) =>
    captureFormats.flatMap((format) => (CODECS[format] ? { path, card, codec: CODECS[format] } : [])),
  );

test('this machine has a V4L2 encoder that this user may open ("framewire info" says why not)', () => {
  expect(encoders).not.toEqual([]);
});

// Decoding is by hardware where there is some, and else by software.
describe.each(encoders)('$card at $path, $codec', ({ path, codec }) => conformance({ codec, device: path }, {}));
