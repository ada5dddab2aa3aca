// WebRTC has no B-frames: a browser shows only the keyframes of a stream that has some.
import { FramewireError } from '../../base/errors.js';
import { withDeadline } from '../../base/waiters.js';
import { isBFrame } from '../../codec/h264.js';
import { asBuffer, type Packet } from '../../codec/packet.js';
import type { Feed } from '../feed.js';

/** An encoder that uses B-frames has nearly always made one within so many pictures of a keyframe. */
const TRIAL = { pictures: 5, milliseconds: 2000 };

export const B_FRAMES =
  'The stream has B-frames, which WebRTC cannot carry. Turn them off in the camera, as its Baseline profile does, or use another protocol.';

/** Passes on a picture of H.264, and throws FORMAT_UNSUPPORTED for a B-frame. */
export function withoutBFrames(packet: Packet): Packet {
  if (isBFrame(asBuffer(packet.data))) throw new FramewireError('FORMAT_UNSUPPORTED', B_FRAMES);
  return packet;
}

/** Reads a few pictures of a feed that is packed by `withoutBFrames`, and rejects if the feed fails. */
export async function tryFeed(feed: Feed<Packet>): Promise<void> {
  let pictures = 0;
  let close = (): void => undefined;
  const trial = new Promise<void>((resolve, reject) => {
    const reader = feed.join({ send: () => ++pictures >= TRIAL.pictures && resolve(), end: reject });
    close = () => reader.close();
    reader.play(Infinity);
  });
  await withDeadline(trial, TRIAL.milliseconds, () => undefined).finally(close);
}
