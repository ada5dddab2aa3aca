// Custom nodes for tests.
import { FramePool } from 'framewire';
import { defineNode } from 'framewire/graph';

export const never = () => new Promise(() => undefined);
export const custom = (module, input, more) => ({ type: 'custom', module, input, ...more });

/** A node that takes raw frames, with these methods. */
export const sink = (methods = {}) => defineNode({ takes: 'raw', open: () => methods });

/** A source whose frames the test gives by hand. `outputs` has the present opening of each node, by id. */
export function manualSource(methods = {}) {
  const outputs = new Map();
  const definition = defineNode({
    takes: 'nothing',
    gives: true,
    async open(context) {
      const pool = await FramePool.create({ width: 16, height: 16, format: 'GREY', memory: 'memfd' });
      async function give(facts = {}) {
        const frame = await pool.acquire();
        frame.set(facts);
        context.emit(frame);
        frame.release();
      }
      outputs.set(context.id, { give, end: context.end });
      return { description: pool.description, close: () => pool.close(), ...methods };
    },
  });
  return { definition, outputs };
}
