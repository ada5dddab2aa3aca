// ONNX Runtime alone, on one thread: it runs a model twice a second on a tensor that is ready, and prints a line each time.
import { createRequire } from 'node:module';
import { setInterval } from 'node:timers/promises';

interface Package {
  InferenceSession: { create(path: string, options: object): Promise<{ run(feeds: object): Promise<unknown> }> };
  Tensor: new (type: string, data: Float32Array, dims: number[]) => unknown;
}

const [module = '', model = ''] = process.argv.slice(2);
process.env['ORT_DISABLE_TELEMETRY'] ??= '1';
const { InferenceSession, Tensor } = createRequire(import.meta.url)(module) as Package;
const session = await InferenceSession.create(model, { intraOpNumThreads: 1 });
const images = new Tensor('float32', new Float32Array(3 * 640 * 640).fill(0.5), [1, 3, 640, 640]);
for await (const line of setInterval(500, '{}')) {
  await session.run({ images });
  console.log(line);
}
