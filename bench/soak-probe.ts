// Preloaded into a process of the soak, with --expose-gc. For each line of input it prints the bytes that are in use.
import { createInterface } from 'node:readline';
import { setImmediate as nextTurn } from 'node:timers/promises';

async function report(): Promise<void> {
  // Native memory is freed in the turn after the collection that finds it unused.
  for (let pass = 0; pass < 2; pass++) {
    gc?.();
    await nextTurn();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  console.log(heapUsed + arrayBuffers);
}

createInterface(process.stdin).on('line', () => void report());
process.stdin.unref();
