// Custom nodes that put the two ends of a graph in a test's hands.
import { FramePool } from 'framewire';
import { defineNode } from 'framewire/graph';
import { onTestFinished } from 'vitest';

export async function poolOf(options) {
  const pool = await FramePool.create(options);
  onTestFinished(() => pool.close());
  return pool;
}

/** A source. `module` is its node type, and `emit` and `end` are those of its latest opening. */
export function handSource(description) {
  let context;
  let opened;
  const ready = new Promise((resolve) => (opened = resolve));
  const open = (given) => ((context = given), { description, start: opened });
  return {
    module: defineNode({ takes: 'nothing', gives: true, open }),
    /** Resolves once the graph has started it. */
    ready,
    emit: (frame) => context.emit(frame),
    end: (error) => context.end(error),
  };
}

/** An output that notes in `seen` what `look` makes of each frame. `has(n)` resolves once there have been n. */
export function tap(look) {
  const seen = [];
  let context;
  let wake;
  function frame(given) {
    seen.push(look(given));
    wake?.();
  }
  return {
    module: defineNode({ takes: 'any', open: (given) => ((context = given), { frame }) }),
    seen,
    demand: (wanted) => context.demand(wanted),
    async has(count) {
      while (seen.length < count) await new Promise((resolve) => (wake = resolve));
    },
  };
}
