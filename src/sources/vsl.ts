// A VideoStream host as a remote source.
import { asError, FramewireError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { type LockedFrame, VslClient } from '../ipc/vsl/client.js';
import { layoutOfEvent } from '../ipc/vsl/layout.js';
import { parseVslAddress } from '../ipc/vsl/options.js';
import { copyOut } from '../ipc/vsl/reading.js';
import type { FrameRate } from '../media/time.js';
import type { Arrival, Remote } from './remote.js';

/** Durations may differ from frame to frame, and each new rate would be a change of format. So the first stays. */
function arrivalOf(frame: LockedFrame, steady: { rate?: FrameRate | number; known: boolean }): Arrival {
  const { event } = frame;
  const { picture, arrangement } = layoutOfEvent(event);
  if (!steady.known) {
    steady.rate = picture.fps;
    steady.known = true;
  }
  const index = Number(BigInt.asUintN(52, event.serial));
  return {
    picture: { ...picture, fps: steady.rate },
    index,
    sequence: index,
    timestamp: event.published,
    async bytes() {
      const bytes = Buffer.allocUnsafeSlow(event.size);
      await copyOut(frame, arrangement, [{ bytes, stride: 0 }]);
      return bytes;
    },
    copyTo: (targets) => copyOut(frame, arrangement, targets),
    release: () => frame.release(),
  };
}

export function vslRemote(device: string): Remote {
  const address = parseVslAddress(device.slice('vsl:'.length));
  const what = `the VideoStream host at ${quote(address.text)}`;
  return {
    device,
    what,
    ifAbsent: 'Nothing serves that socket. Check the path, and that the host runs.',
    ifSilent: 'Check that its camera works, and that it is a host of VideoStream: one of Framewire needs no "vsl:".',
    connect(link) {
      const steady = { known: false };
      const take = (frame: LockedFrame): void => {
        let arrival: Arrival;
        try {
          arrival = arrivalOf(frame, steady);
        } catch (cause) {
          frame.release();
          const message = `A frame of ${what} cannot be used: ${asError(cause).message}`;
          return link.trouble(new FramewireError('PROTOCOL_ERROR', message, { cause }));
        }
        link.arrival(arrival);
      };
      const connected = (): void => {
        steady.known = false;
        link.connected();
      };
      return Promise.resolve(new VslClient(address, { ...link, connected, frame: take }));
    },
  };
}
