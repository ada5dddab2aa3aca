import { asError, present } from '../base/errors.js';
import { packetOf } from '../codec/packet.js';
import { Recorder, type RecorderOptions } from '../record/recorder.js';
import type { NodeType } from './node.js';

/** Writes its input, which is H.264 or H.265, to disk. */
export function recordNode(options: RecorderOptions): NodeType {
  return {
    type: 'record',
    async open({ output, log, requestKeyframe }) {
      const recorder = await Recorder.open(options, {
        info: (message) => log.info(message),
        warn: (message) => log.warn(message),
        wantKeyframe: requestKeyframe,
      });
      const finish = (error?: unknown): void => output.end(error === undefined ? error : asError(error));
      return {
        sink: {
          format: () => undefined,
          lost: () => undefined,
          frame(frame) {
            try {
              recorder.write(present(packetOf(frame)), frame.description);
            } catch (error) {
              finish(error);
            }
          },
          ready: () => recorder.ready(),
          end: () => void recorder.close().then(finish, finish),
        },
        status: () => recorder.status(),
        close: () => recorder.close(),
      };
    },
  };
}
