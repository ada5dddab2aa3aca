import { asError } from '../../base/errors.js';
import { LinePrinter } from '../../base/stdout.js';
import { packetOf } from '../../codec/packet.js';
import { input } from '../toolkit/common-keys.js';
import { defineType } from '../toolkit/descriptor.js';

export default defineType({
  about: 'Writes each document of results to standard output, as a line.',
  keys: { input },

  create(settings, context) {
    context.requireResults(['input'], settings.input);
    return {
      once: true,
      open({ output, signal }) {
        const printer = new LinePrinter(signal);
        const flush = (last: boolean): Promise<void> =>
          printer.flush().then(
            (hasReader) => (last || !hasReader ? output.end() : undefined),
            (error: unknown) => output.end(asError(error)),
          );
        return {
          sink: {
            frame: (frame) => printer.print(new TextDecoder().decode(packetOf(frame)?.data)),
            // A detector then takes the newest frame when the reader has caught up, and no stale lines pile up.
            paces: true,
            ready: () => flush(false),
            end: () => void flush(true),
          },
        };
      },
    };
  },
});
