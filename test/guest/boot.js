// Runs a shell command in a QEMU guest that has V4L2 drivers and dma-heaps. From a terminal:
//   node test/guest/boot.js 'v4l2-ctl --list-devices'
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const here = fileURLToPath(new URL('.', import.meta.url));

/** The kernel image, if it has been built. */
export function kernelImage(version = '6.12') {
  const image = spawnSync('bash', [`${here}build-kernel.sh`, '--path', version], { encoding: 'utf8' }).stdout.trim();
  return existsSync(image) ? image : undefined;
}

export const debianRoot = () =>
  spawnSync('bash', [`${here}debian-13.sh`, '--path'], { encoding: 'utf8' }).stdout.trim();

// Mesa's llvmpipe crashes on what QEMU 7.2 emulates of newer CPUs.
const MACHINE = '-cpu Nehalem -m 3072 -display none -no-reboot -nic none'.split(' ');

/**
 * KVM, if it can run the kernel as far as its panic for want of a root. Within another virtual machine /dev/kvm may
 * open and then fail to emulate an instruction, which leaves QEMU paused for good.
 */
async function accelerator(image) {
  const probe = spawn(
    'qemu-system-x86_64',
    ['-accel', 'kvm', ...MACHINE, '-smp', '2', '-kernel', image, '-append', 'panic=-1'],
    {
      stdio: ['ignore', 'ignore', 'pipe'],
      timeout: 8000,
      killSignal: 'SIGKILL',
    },
  );
  probe.stderr.on('data', (text) => text.includes('KVM internal error') && probe.kill('SIGKILL'));
  const [code] = await once(probe, 'close');
  return code === 0 ? 'kvm' : 'tcg,thread=multi';
}

/** Resolves to the text that the command left in /run/out/result, if any. */
export async function boot(command, { signal, multiplanarCodec = true, cpus = 2, vimc = false, kernel } = {}) {
  const image = kernelImage(kernel);
  const out = mkdtempSync('/tmp/framewire-guest-');
  copyFileSync(`${here}init.sh`, `${out}/init`);
  writeFileSync(`${out}/command`, command);
  writeFileSync(`${out}/node`, process.execPath);
  writeFileSync(`${out}/debian-root`, debianRoot());
  writeFileSync(`${out}/checkout`, realpathSync(`${here}../..`));
  const kernelArguments = [
    'console=ttyS0 quiet loglevel=0 panic=-1 cma=256M ro root=host rootfstype=9p',
    `rootflags=trans=virtio,version=9p2000.L,msize=512000,cache=loose init=${out}/init`,
    // The first vivid has an output too, which a control connects to an input. The third has a metadata node.
    'vivid.n_devs=3 vivid.multiplanar=1,2,2 vivid.node_types=0x101,0x1,0x20001 vivid.allocators=0,0,1',
    // The second has buffers that the CPU may cache.
    'vivid.cache_hints=0,1,0',
    // Either would be the first camera, so a boot has only one of them.
    `initcall_blacklist=${vimc ? 'vivid_init' : 'vimc_init'}`,
    `vicodec.multiplanar=${Number(multiplanarCodec)}`,
    // The old kernel has no other fine clock. Its modules are beside its image, and mount-root.c starts it.
    ...(kernel === '5.10' ? [`tsc=reliable FRAMEWIRE_KERNEL=${image} FRAMEWIRE_INIT=${out}/init`] : []),
  ];
  const qemu = spawn(
    'qemu-system-x86_64',
    [
      '-accel',
      await accelerator(image),
      ...MACHINE,
      '-smp',
      String(cpus),
      '-serial',
      'stdio',
      '-virtfs',
      'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap',
      '-virtfs',
      `local,path=${out},mount_tag=out,security_model=none`,
      '-kernel',
      image,
      '-append',
      kernelArguments.join(' '),
    ],
    { stdio: ['ignore', 'inherit', 'inherit'], signal },
  );
  try {
    await once(qemu, 'close');
    return existsSync(`${out}/result`) ? readFileSync(`${out}/result`, 'utf8') : undefined;
  } finally {
    rmSync(out, { recursive: true });
  }
}

export const VITEST = 'node node_modules/vitest/vitest.mjs run --configLoader native --no-cache --reporter verbose';

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  await boot(process.argv[2] ?? VITEST, {
    multiplanarCodec: process.argv[3] !== 'single-planar',
    vimc: process.argv[3] === 'vimc',
    kernel: process.argv[3] === '5.10' ? '5.10' : undefined,
  });
}
