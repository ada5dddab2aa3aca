// Runs transforms in a process that finds a stand-in for libg2d.
import { execFileSync } from 'node:child_process';
import { ROOT, scratch, script } from '../support/processes.js';

const SOURCE = `
  import { Camera, FramePool } from 'framewire';
  import { Transformer } from 'framewire/image';
  const { jobs, device } = JSON.parse(process.argv[1]);
  const picture = { width: 320, height: 180, format: 'XR24' };
  const camera = device && (await Camera.open({ device, memory: 'expbuf', fps: 1, ...picture }));
  const frame = await (camera ? camera.next() : (await FramePool.create(picture)).acquire());
  if (!camera) frame.write(({ planes: [bytes] }) => bytes.forEach((_, at) => (bytes[at] = at % 4 === 3 ? 255 : (at * 7) % 251)));
  const results = [];
  const threads = [];
  process.on('worker', (worker) => threads.push(new Promise((resolve) => worker.once('exit', resolve))));
  const threadsEnded = () => {
    const alive = setInterval(() => undefined, 1000);
    return Promise.all(threads).finally(() => clearInterval(alive));
  };
  for (const job of jobs) {
    const [theirs, ours] = [new Transformer(job), new Transformer({ ...job, backend: 'software' })];
    const bytesBy = async (transformer) => (await transformer.convert(frame)).read(({ planes }) => Buffer.from(planes[0].filter((_, at) => at % 4 < 3)));
    results.push(await bytesBy(theirs).then(async (got) => ({ same: got.equals(await bytesBy(ours)), loaded: process.env.G2D_LOADED, ...theirs.status() }), ({ message }) => ({ message })));
    await theirs.close();
    await threadsEnded();
    gc();
    await new Promise(setImmediate);
  }
  console.log(JSON.stringify(results));
  process.exit();`;

/** The status of each job, with `same` if its result is the CPU's; or its error's `message`. */
export async function withG2d(jobs, { version = '6.4.3:398061:d3dac3f35d', wide, fault, device } = {}) {
  const folder = scratch();
  const flags = [
    '-shared',
    '-fPIC',
    '-Wall',
    '-Wextra',
    '-Werror',
    ...(version ? [`-DVERSION="${version}"`] : []),
    ...(wide ? ['-DWIDE'] : []),
  ];
  execFileSync('cc', [...flags, '-o', `${folder}/libg2d.so.2`, `${ROOT}test/image/libg2d.c`]);
  const { stdout, stderr } = await script(SOURCE, [JSON.stringify({ jobs, device })], {
    env: { LD_LIBRARY_PATH: folder, G2D_FAULT: fault, NODE_OPTIONS: '--expose-gc' },
  }).done;
  return JSON.parse(stdout || JSON.stringify(stderr));
}
