// A detector at 2 frames a second, beside ONNX Runtime alone on one thread.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type * as Onnx from '../../dist/vision/runtime/onnx-runtime.js';
import { FRAMEWIRE, ROOT, scriptPath } from '../processes.js';
import { familyMilliseconds, has, type Job, startFor } from './job.js';

const { locateOnnx } = (await import(`${ROOT}dist/vision/runtime/onnx-runtime.js`)) as typeof Onnx;
const PYTHON = '/usr/bin/python3';

function findRuntime(): string | undefined {
  try {
    return locateOnnx();
  } catch {
    return undefined;
  }
}

export const detect: Job = async (plan) => {
  const runtime = findRuntime();
  if (!runtime || !has(PYTHON, '-c', 'import onnx')) return 'onnxruntime-node and python3-onnx';
  const model = `${plan.directory}/model.onnx`;
  const socket = `${plan.directory}/detect.sock`;
  execFileSync(PYTHON, [`${ROOT}bench/model.py`, model]);
  await using host = startFor(process.execPath, FRAMEWIRE, 'stream', socket, '-q', '-d', 'test:still', '-F', 2);
  // The detector gives up on a host that is not there yet.
  while (!existsSync(socket))
    await Promise.race([sleep(100), host.ended.then(() => Promise.reject(new Error('The host did not start')))]);
  await using ours = startFor(process.execPath, FRAMEWIRE, 'detect', socket, '-q', '--model', model, '--timeout', 0);
  await using theirs = startFor(process.execPath, scriptPath('bare-runtime'), runtime, model);
  const count = Math.ceil(plan.frames / 20);
  const [mine = NaN, other] = await Promise.all(
    [ours, theirs].map(async (side) => {
      let before = 0;
      // The first span is for V8 to tidy its heaps, which it does once.
      for (let done = -count; done < count; done++) {
        if (done === 0) before = familyMilliseconds(side.pid);
        await side.next();
      }
      return (familyMilliseconds(side.pid) - before) / count;
    }),
  );
  return [
    {
      job: 'detect at 2 frames a second',
      unit: 'ms a frame',
      ours: mine,
      peer: 'ONNX Runtime, one thread',
      theirs: other,
    },
  ];
};
