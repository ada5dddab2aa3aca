import type { Stream } from '../../memory/stream.js';
import { input } from '../toolkit/common-keys.js';
import { defineType } from '../toolkit/descriptor.js';
import { measure } from './figures.js';

const NO_FRAMES = { frames: 0, fps: 0, latencyUs: 0 };

export default defineType({
  about:
    'Keeps its input at work, and shows its totals and latency percentiles in the status. It sees no frame itself.',
  keys: { input },
  create: () => ({
    open({ output }) {
      let measured: Stream | undefined;
      return {
        // The last stream stays, so that its figures can be read after the end.
        sink: { link: (stream) => (measured = stream ?? measured), end: () => output.end() },
        rate: () => measured?.totals().rate ?? NO_FRAMES,
        status: () => ({ measured: measured && measure(measured) }),
      };
    },
  }),
});
