// Misused frames and views fail, and never crash the process.
import { describe, expect, test } from 'vitest';
import { join, publisher, withCode } from '../support/frames.js';
import { script, startHost } from '../support/processes.js';

async function oneFrame() {
  const { socket, publish } = await publisher();
  const client = await join(socket);
  await publish();
  return client.next();
}

describe('a view', () => {
  test('is empty after its guard ends, with all that was made from it', async () => {
    const frame = await oneFrame();
    const pixels = frame.read();
    const views = [pixels.planes[0], pixels.planes[0].subarray(5), Buffer.from(pixels.planes[0].buffer)];
    expect(views[0].length).toBe(64 * 48);
    pixels.end();
    expect(views.map((view) => [view.length, view[0]])).toEqual(Array(3).fill([0, undefined]));
    expect(frame.read(({ planes }) => planes[0].length)).toBe(64 * 48);
  });

  test.each([[[0]], [[1]], [[2]], [[1, 2]], [[2, 0]]])(
    'lasts while guards %j of three end, until its frame is released',
    async (ended) => {
      const frame = await oneFrame();
      const guards = [frame.read(), frame.read(), frame.read()];
      const readable = () => guards.map((pixels) => pixels.planes[0].length > 0);
      for (const index of ended) guards[index].end();
      expect(readable()).toEqual(guards.map((_, index) => !ended.includes(index)));
      frame.release();
      expect(readable()).toEqual([false, false, false]);
    },
  );

  test('is empty after its frame is released, and the frame gives no other', async () => {
    const frame = await oneFrame();
    const guards = [frame.read(), frame.read()];
    frame.release();
    frame.release();
    expect(guards.map((pixels) => pixels.planes[0].length)).toEqual([0, 0]);
    guards.forEach((pixels) => pixels.end());
    expect(() => frame.read()).toThrow(withCode('FRAME_RELEASED'));
    expect(frame.planes[0].fd).toBe(-1);
  });

  test('cannot be moved out of its guard by a transfer', async () => {
    const pixels = (await oneFrame()).read();
    const { buffer } = pixels.planes[0];
    try {
      structuredClone(buffer, { transfer: [buffer] });
    } catch (error) {
      // Node 20 copies it, and later versions refuse.
      expect(error.name).toBe('DataCloneError');
    }
    expect(pixels.planes[0].length).toBe(64 * 48);
  });

  test('lasts until an asynchronous body settles', async () => {
    const frame = await oneFrame();
    let view;
    const failing = frame.read(async ({ planes }) => {
      await new Promise(setImmediate);
      view = planes[0];
      throw new Error(`saw ${view.length}`);
    });
    await expect(failing).rejects.toThrow('saw 3072');
    expect(view.length).toBe(0);
  });
});

describe('a process', () => {
  test('survives other threads reading views whose mappings have gone', async () => {
    const { socket } = await startHost(['-d', 'test', '-r', '720p']);
    const source = `
      import { deflate } from 'node:zlib';
      import { connect } from 'framewire';
      for (let i = 0; i < 3; i++) {
        const client = await connect(process.argv[1], { timeout: Infinity });
        const view = (await client.next()).read().planes[0];
        const done = new Promise((resolve) => deflate(view, { chunkSize: 2 ** 21 }, resolve));
        client.close();
        globalThis.gc();
        await done;
      }
      console.log('alive');`;
    const child = await script(source, [socket], { env: { NODE_OPTIONS: '--expose-gc' } }).done;
    expect([child.code, child.stdout]).toEqual([0, 'alive\n']);
  });

  test('survives reading a view that a byte stream took out of its guard', async () => {
    const { socket } = await startHost(['-d', 'test', '-r', '720p']);
    const source = `
      import { connect } from 'framewire';
      async function take() {
        const client = await connect(process.argv[1], { timeout: Infinity });
        const [view] = (await client.next()).read().planes;
        try {
          return (await new ReadableStream({ type: 'bytes', start: (to) => to.enqueue(view) }).getReader().read()).value;
        } catch {
          return [0]; // Node 24 and later refuse.
        } finally {
          client.close();
        }
      }
      const moved = await take();
      for (let i = 0; i < 5; i++) await new Promise(setImmediate).then(() => globalThis.gc());
      console.log(moved[0] + moved.at(-1));`;
    const child = await script(source, [socket], { env: { NODE_OPTIONS: '--expose-gc' } }).done;
    expect([child.code, child.stdout]).toEqual([0, '0\n']);
  });

  test('still gets its own faults once a frame is mapped', async () => {
    const { socket } = await startHost(['-d', 'test', '-r', '64x32']);
    // The module loads from one byte past a memory of one page. V8 catches that with its own SIGSEGV handler.
    const source = `
      import { connect } from 'framewire';
      (await (await connect(process.argv[1], { timeout: Infinity })).next()).read();
      const bytes = Buffer.from('0061736d010000000105016000017f030201000503010001070501016600000a0b010900418080042802000b', 'hex');
      try { new WebAssembly.Instance(new WebAssembly.Module(bytes)).exports.f(); } catch (error) { console.log(error.name); }
      process.kill(process.pid, 'SIGSEGV');`;
    const child = await script(source, [socket]).done;
    expect([child.code, child.stdout]).toEqual(['SIGSEGV', 'RuntimeError\n']);
  });

  test('gives back the leases of a worker thread that is terminated', async () => {
    const host = await startHost(['-d', 'test', '-r', '64x32']);
    const source = `
      import { once } from 'node:events';
      import { Worker } from 'node:worker_threads';
      const body = "import('framewire').then(async ({ connect }) => {" +
        "const { parentPort, workerData } = await import('node:worker_threads');" +
        "(await (await connect(workerData, { timeout: Infinity })).next()).read(); parentPort.postMessage(0); })";
      const worker = new Worker(body, { eval: true, workerData: process.argv[1] });
      await once(worker, 'message');
      await worker.terminate();
      await once(process.stdin.resume(), 'end');`;
    const child = script(source, [host.socket]);
    await host.says(/left after/);
    child.process.stdin.end();
    expect([(await child.done).code, child.stderr]).toEqual([0, '']);
  });
});
