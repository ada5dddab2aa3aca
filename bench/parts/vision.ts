// Decoding and NMS of a YOLO output, beside the same in NumPy.
import { spawn, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { type Detection, OutputDecoder, parseModel, type Tensor } from 'framewire/vision';
import { percentile, type Plan, printTable, ROOT } from '../processes.js';

const TARGET_RATIO = 2;
const PYTHON = '/usr/bin/python3';
const SHAPE = [1, 84, 8400];
/** Each object has ten candidates. */
const SCENES = [3, 10, 30];
/** Calls before the compiler has settled, and calls before the other side has its turn. */
const [WARM_UP, TURN] = [2000, 30];

interface Turn {
  times: number[];
  detections: number[][];
}

function sameResults(ours: readonly Detection[], theirs: Turn['detections']): boolean {
  const numbers = ours.flatMap(({ xmin, ymin, xmax, ymax, score, label }) => [xmin, ymin, xmax, ymax, score, label]);
  return (
    ours.length === theirs.length && theirs.flat().every((value, i) => Math.abs(value - (numbers[i] ?? NaN)) < 1e-5)
  );
}

export default async function vision({ directory, rounds, frames }: Plan): Promise<void> {
  if (spawnSync(PYTHON, ['-c', 'import numpy']).status !== 0) {
    return console.log('\nDecoding was not measured: install python3-numpy.');
  }
  const args = [`${ROOT}bench/vision.py`, directory, ...SCENES.map(String)];
  // Otherwise the C library gives NumPy's temporary arrays back to the kernel, and page faults would be measured.
  const env = { ...process.env, MALLOC_MMAP_THRESHOLD_: String(2 ** 25), MALLOC_TRIM_THRESHOLD_: String(2 ** 28) };
  const numpy = spawn(PYTHON, args, { env, stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(numpy.stdout)[Symbol.asyncIterator]();
  const answer = async <T>(): Promise<T> => JSON.parse(String((await lines.next()).value)) as T;

  const measure = async (objects: number, dtype: 'float32' | 'int8'): Promise<(string | number)[]> => {
    const { buffer } = new Uint8Array(readFileSync(`${directory}/${objects}.${dtype}`));
    const tensors: Tensor[] = [
      { shape: SHAPE, data: dtype === 'int8' ? new Int8Array(buffer) : new Float32Array(buffer) },
    ];
    const quantization = dtype === 'int8' ? [1 / 255, -128] : null;
    const outputs = [{ type: 'detection', shape: SHAPE, dtype, quantization, normalized: true }];
    const decoder = new OutputDecoder(parseModel({ outputs }), { score: 0.25 });
    const timed = (): number => {
      const start = performance.now();
      decoder.decode(tensors);
      return performance.now() - start;
    };
    Array.from({ length: WARM_UP }, timed);

    const [ours, theirs]: [number[], number[]] = [[], []];
    const { detections } = decoder.decode(tensors);
    while (ours.length < rounds * frames) {
      numpy.stdin.write(`${objects}.${dtype} ${TURN}\n`);
      const turn = await answer<Turn>();
      if (!sameResults(detections, turn.detections)) throw new Error(`NumPy decodes ${dtype} differently`);
      theirs.push(...turn.times);
      ours.push(...Array.from({ length: TURN }, timed));
    }
    const [mine, other] = [percentile(ours, 0.5), percentile(theirs, 0.5)];
    const ratio = (other / mine).toFixed(1) + (other / mine < TARGET_RATIO ? ' (missed)' : '');
    return [dtype, 10 * objects, detections.length, mine.toFixed(3), other.toFixed(3), ratio];
  };

  try {
    const version = await answer<string>();
    const rows = [];
    for (const dtype of ['float32', 'int8'] as const)
      for (const objects of SCENES) rows.push(await measure(objects, dtype));
    console.log(
      `\nDecoding and NMS of [1,84,8400] at score 0.25. Median milliseconds. The target ratio is ${TARGET_RATIO}.\n`,
    );
    printTable(['Type', 'Candidates', 'Detections', 'Framewire', `NumPy ${version}`, 'Ratio'], rows);
  } finally {
    numpy.stdin.end();
  }
}
