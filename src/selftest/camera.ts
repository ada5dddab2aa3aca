// Captures with each kind of memory, shares a frame with a second process, and times reading it.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { Child } from '../ipc/child.js';
import { asError, assertDefined, codeOf } from '../base/errors.js';
import { withDeadline } from '../base/waiters.js';
import { Camera } from '../capture/camera.js';
import { Host } from '../ipc/host.js';
import { summarize } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import type { MemoryOption } from '../memory/allocators.js';
import { listHeaps, listIonHeaps, UDMABUF_DEVICE } from '../memory/heaps.js';
import { usersOf } from '../v4l2/device.js';
import { fail, KERNEL_LOG, type Outcome, pass, type SelftestReport, skip } from './check.js';
import { digestOf } from './picture.js';

const FRAMES = 3;
const FRAME_MS = 5000;
const READER_MS = 60_000;
/** Uncached memory is read 10 to 50 times as slowly as other memory. */
const MOST_SLOWER = 4;

export async function share(frame: Frame): Promise<Outcome> {
  const host = await Host.listen(`@framewire-selftest-${randomUUID()}`, { description: frame.description });
  host.on('join', () => host.publish(frame));
  let reader: Child<string, string> | undefined;
  try {
    const seen = new Promise<string>((message, failed) => {
      reader = new Child(new URL('./reader.js', import.meta.url), { what: 'The second process', message, failed });
      reader.send(host.path);
    });
    const digest = await withDeadline(seen, READER_MS, () => 'none');
    return digest === digestOf(frame)
      ? pass('a second process read the same bytes')
      : fail('A second process did not read the same bytes.', KERNEL_LOG);
  } catch (error) {
    return fail(error, KERNEL_LOG);
  } finally {
    await reader?.close();
    host.close();
  }
}

/** The best of a few tries, beside the same for ordinary memory. */
export function timeRead(frame: Frame): Outcome {
  const best = (from: Uint8Array, to = new Uint8Array(from.length)): number =>
    Math.min(
      ...Array.from({ length: 8 }, () => {
        const began = performance.now();
        to.set(from);
        return performance.now() - began;
      }),
    );
  const [own, usual, bytes] = frame.read(
    ({ planes: [plane = new Uint8Array()] }) => [best(plane), best(plane.slice()), plane.length] as const,
  );
  const detail = `${Math.round(bytes / own / 1000)} MB/s, and ordinary memory ${Math.round(bytes / usual / 1000)}`;
  // A picture that small is read too quickly to tell.
  if (own < MOST_SLOWER * usual || own < 0.1) return pass(detail);
  return {
    result: 'warn',
    detail,
    remedy: 'This memory is not cached. Where the CPU reads frames, choose a kind that is faster, with --memory.',
  };
}

async function capture(
  device: string,
  memory: MemoryOption,
  report: SelftestReport,
  shared: Set<string>,
): Promise<void> {
  await using camera = await Camera.open({ device, memory, width: 640, height: 480 });
  for (let count = 1; count < FRAMES; count++) (await camera.next({ timeout: FRAME_MS }))?.release();
  using frame = assertDefined((await camera.next({ timeout: FRAME_MS })) ?? undefined);
  const { description } = frame;
  report(`capture, ${memory}`, pass(summarize(description)));
  report(`read, ${memory}`, timeRead(frame));
  if (shared.has(description.memory)) return;
  shared.add(description.memory);
  report(`share, ${description.memory}`, await share(frame));
}

export async function checkCamera(device: string, report: SelftestReport, signal: AbortSignal): Promise<void> {
  const users = await usersOf(device);
  if (users.length > 0) return report('capture', skip(`It is in use by ${users.join(' and ')}, and was left alone.`));
  const heaps = listHeaps().filter(({ kind }) => kind !== 'secure');
  const kinds: MemoryOption[] = [
    'expbuf',
    ...heaps.map(({ name }) => `heap:${name}` as const),
    ...listIonHeaps().flatMap(({ name, kind }) => (kind === 'secure' ? [] : [`ion:${name}` as const])),
    ...(existsSync(UDMABUF_DEVICE) ? (['udmabuf'] as const) : []),
    'memfd',
  ];
  const shared = new Set<string>();
  for (const memory of kinds) {
    signal.throwIfAborted();
    try {
      await capture(device, memory, report, shared);
    } catch (error) {
      if (codeOf(error) === 'DEVICE_BUSY') return report('capture', skip('It is in use, and was left alone.'));
      // Most devices need contiguous memory, and so cannot use every kind. Any other error would only come again.
      if (codeOf(error) !== 'MEMORY_UNAVAILABLE') return report(`capture, ${memory}`, fail(error, KERNEL_LOG));
      report(
        `capture, ${memory}`,
        skip(asError(error).message.replace(/^[^:]*(:\S[^:]*)?: |\. Try the memory.*/g, '')),
      );
    }
  }
  if (shared.size === 0)
    report(
      'capture',
      fail('No kind of memory works.', '"framewire info" shows which this user may use. A larger cma= may help.'),
    );
}
