// `npm run soak [-- --frames N --faults N --seed N]`. docs/reliability.md says what it shows.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { ROOT } from './processes.js';
import { Site } from './soak-site.js';

const CHECKPOINTS = 5;

/** vivid's controls. Those of one entry are set in turn, and then frames must flow again. */
const FAULTS: readonly { controls: readonly string[]; restarts: boolean }[] = [
  { controls: ['inject_fatal_streaming_error=1'], restarts: true },
  { controls: ['inject_vidioc_qbuf_error=1'], restarts: true },
  { controls: ['inject_v4l2_buf_flag_error=1'], restarts: false },
  { controls: ['inject_vidioc_streamon_error=1', 'inject_fatal_streaming_error=1'], restarts: true },
  { controls: ['disconnect=1'], restarts: true },
  { controls: ['inject_vidioc_reqbufs_error=1', 'inject_fatal_streaming_error=1'], restarts: true },
  { controls: ['percentage_of_dropped_buffers=100'], restarts: true },
];

async function soakSharing(frames: number, seed: number): Promise<void> {
  console.log(`${frames} frames of the test pattern, with consumers coming and going.\n`);
  // The budget is 20 frames, which the visitors spend now and then.
  const site = new Site(
    'pattern',
    ['-d', 'test', '-r', '128x64', '-F', 5000, '--memory', 'memfd', '--budget', '240K'],
    seed,
  );
  await site.open();
  for (let checkpoint = 1; checkpoint <= CHECKPOINTS; checkpoint++) {
    do await site.stir(4);
    while ((await site.flow(500)) < (frames * checkpoint) / CHECKPOINTS);
    await site.checkpoint();
  }
  await site.finish();
}

function setControl(device: string, control: string): void {
  const { status, stderr, stdout } = spawnSync('v4l2-ctl', ['-d', device, '-c', control], { encoding: 'utf8' });
  // It may find the device gone before it has finished unplugging it.
  if (status !== 0 && !control.startsWith('disconnect')) throw new Error(`v4l2-ctl -c ${control}: ${stderr}${stdout}`);
}

async function soakCamera(rounds: number, seed: number): Promise<void> {
  console.log(`${rounds} of vivid's faults, with consumers coming and going.\n`);
  const nameOf = (node: string): string => readFileSync(`/sys/class/video4linux/${node}/name`, 'utf8').trim();
  const device = `/dev/${readdirSync('/sys/class/video4linux').find((node) => nameOf(node) === 'vivid-000-vid-cap')}`;
  const site = new Site('camera', ['-d', device, '-r', '320x180', '-F', 30], seed);
  await site.open();
  for (let round = 1; round <= rounds; round++) {
    const { controls = [], restarts } = FAULTS[(round - 1) % FAULTS.length] ?? {};
    await site.stir(2);
    const before = await site.source();
    for (const control of controls) setControl(device, control);
    await site.until(`${controls.join(' and ')} to be noticed`, (_, source) =>
      restarts ? source.restarts > before.restarts : source.dropped > before.dropped,
    );
    if (controls[0]?.startsWith('percentage')) setControl(device, 'percentage_of_dropped_buffers=0');
    await site.flow(10);
    if (round === rounds || round % Math.ceil(rounds / CHECKPOINTS) === 0) await site.checkpoint();
  }
  await site.finish();
}

async function soakInGuest(rounds: number, seed: number): Promise<void> {
  const guest = (await import(`${ROOT}test/guest/boot.js`)) as {
    kernelImage: () => string | undefined;
    boot: (command: string) => Promise<string | undefined>;
  };
  if (!guest.kernelImage()) {
    throw new Error("The camera's faults need the guest's kernel. Run test/guest/build-kernel.sh, or give --faults 0");
  }
  const command = `node bench/out/bench/soak.js --frames 0 --faults ${rounds} --seed ${seed} && echo passed >/run/out/result`;
  if ((await guest.boot(command))?.trim() !== 'passed') throw new Error('The soak failed in the guest');
}

const { values } = parseArgs({
  options: {
    frames: { type: 'string', default: '1000000' },
    faults: { type: 'string', default: '50' },
    seed: { type: 'string', default: '1' },
  },
});
const [frames = 0, faults = 0, seed = 0] = [values.frames, values.faults, values.seed].map(Number);
if (![frames, faults, seed].every((count) => Number.isInteger(count) && count >= 0 && count < 2 ** 32)) {
  throw new Error('--frames, --faults and --seed take a whole number from 0 to 4294967295');
}
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
if (frames > 0) await soakSharing(frames, seed);
if (faults > 0) await (process.env['FRAMEWIRE_GUEST'] === '1' ? soakCamera(faults, seed) : soakInGuest(faults, seed));
