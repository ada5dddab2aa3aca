import { expect, test } from 'vitest';
import { script } from '../support/processes.js';

test("a command's heap is given more room only once full collections come one after another", async () => {
  // The tag is a hash of V8's flags.
  const program = `
    import { setImmediate } from 'node:timers/promises';
    import { cachedDataVersionTag } from 'node:v8';
    import { growHeapIfThrashing } from './dist/cli/heap.js';
    const before = cachedDataVersionTag();
    growHeapIfThrashing();
    let collections = 0;
    for (; cachedDataVersionTag() === before && collections < 50; collections++) {
      gc();
      for (let turn = 0; turn < 5; turn++) await setImmediate();
    }
    console.log(collections);`;
  const { json, stderr } = await script(program, [], { env: { NODE_OPTIONS: '--expose-gc' } }).done;
  expect([json >= 5 && json < 50, stderr]).toEqual([true, '']);
});
