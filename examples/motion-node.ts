// A node type of your own. It saves an event clip when the picture changes. Compile it, and name the result:
//   npx tsc --strict --module nodenext --target esnext --skipLibCheck motion-node.ts
//   "motion": { "type": "custom", "module": "motion-node.js", "input": "grey", "options": { "threshold": 8 } }
// where "grey" is a transform with "format": "GREY" and a small size and rate.
import { defineNode } from 'framewire/graph';

function checkThreshold(threshold: unknown): number {
  if (typeof threshold === 'number' && threshold > 0) return threshold;
  throw new Error('threshold is the mean change of brightness that counts as motion. Give a number above 0.');
}

export default defineNode({
  takes: 'raw',
  options: ({ threshold = 8 }) => ({ threshold: checkThreshold(threshold) }),

  open({ input, command, log }, options) {
    if (input?.format !== 'GREY') throw new Error('It needs GREY frames. Put a transform before it.');
    let { threshold } = options;
    let previous: Uint8Array | undefined;
    let events = 0;
    return {
      frame(frame) {
        const before = previous;
        // A copy, as the frame goes back when this returns.
        const now = frame.read(({ planes }) => Uint8Array.from(planes[0] ?? []));
        previous = now;
        if (before?.length !== now.length) return;
        const change = now.reduce((sum, value, index) => sum + Math.abs(value - (before[index] ?? 0)), 0);
        if (change / now.length < threshold) return;
        events++;
        command({ command: 'clip' }).catch((error: unknown) => log.warn(String(error)));
      },
      status: () => ({ events }),
      // framewire ctl send threshold '{"value": 12}'
      commands: { threshold: ({ value }) => ({ threshold: (threshold = checkThreshold(value)) }) },
    };
  },
});
