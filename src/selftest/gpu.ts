// Has the GPU do what any converter does, if this machine has a driver for it.
import { asError } from '../base/errors.js';
import { Gpu } from '../image/gl/gpu.js';
import { pass, type SelftestReport, skip } from './check.js';
import { checkConverter } from './converter.js';

export async function checkGpu(report: SelftestReport): Promise<void> {
  let gpu: Gpu | undefined;
  try {
    gpu = await Gpu.acquire();
    report('open', pass(await gpu.started));
  } catch (error) {
    return report('open', skip(asError(error).message));
  } finally {
    gpu?.release();
  }
  await checkConverter({ backend: 'gl' }, ['NV12'], ['XR24'], report);
}
