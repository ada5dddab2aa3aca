// Model files that last as long as their suite.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll } from 'vitest';
import { ROOT } from '../support/processes.js';
import { lackingModules, PYTHON } from '../support/tools.js';

export const NO_EXPORTERS = lackingModules({ onnx: 'python3-onnx', flatbuffers: 'python3-flatbuffers' });

/** Takes what models.py is to write, by file name. Returns the function from a name to its path. */
export function useModels(specs) {
  let directory;
  const pathOf = (name) => `${directory}/${name}`;
  beforeAll(() => {
    directory = mkdtempSync(`${tmpdir()}/fw-`);
    const byPath = Object.fromEntries(Object.entries(specs).map(([name, spec]) => [pathOf(name), spec]));
    execFileSync(PYTHON, [`${ROOT}test/vision/models.py`], { input: JSON.stringify(byPath) });
  });
  afterAll(() => rmSync(directory, { recursive: true }));
  return pathOf;
}

/** What `yolo export format=onnx` declares. */
export function ultralytics(input, outputs, python = {}, dtype = 'float32') {
  return {
    inputs: [{ name: 'images', shape: input, dtype }],
    outputs: outputs.map((shape, index) => ({ name: `output${index}`, shape, dtype })),
    python: {
      description: 'Ultralytics YOLO11n model trained on shapes.yaml',
      author: 'Ultralytics',
      stride: 32,
      task: outputs.length > 1 ? 'segment' : 'detect',
      batch: 1,
      imgsz: input.slice(2),
      names: ['circle', 'square'],
      args: { batch: 1, half: false, opset: null, nms: false },
      ...python,
    },
  };
}
