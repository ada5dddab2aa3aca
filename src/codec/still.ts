import { assertDefined } from '../base/errors.js';
import type { Frame } from '../media/frame.js';
import { BufferFrame } from '../memory/buffer-frame.js';
import { resolveSettings } from './settings.js';
import { openSoftwareEncoder } from './software.js';

/** Encodes a raw frame as a JPEG or a PNG. */
export async function encodeStill(given: Frame, kind: 'jpeg' | 'png'): Promise<Buffer> {
  using frame = BufferFrame.retain(given);
  let result: Buffer | undefined;
  const events = { output: (data: Buffer) => (result = data), copied: () => undefined, warning: () => undefined };
  const settings = resolveSettings(frame.description, { codec: 'mjpeg', qp: 2 });
  const session = await (kind === 'png'
    ? (await import('./software-encoder.js')).openAvEncoder(settings, events, true)
    : openSoftwareEncoder(settings, events));
  try {
    await session.encode(frame, 0n, true);
    await session.drain();
  } finally {
    await session.close();
  }
  return assertDefined(result);
}
