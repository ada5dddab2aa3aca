// A consumer for the soak. Usage: SOCKET pattern|camera SEED. With the seed 0 it stays; with any other it comes and
// goes with random wishes. It fails if a frame is torn, or changes while it is held without being revoked.
import { createHash } from 'node:crypto';
import { type Client, connect, type Frame, FramewireError } from 'framewire';
import { seeded } from './processes.js';

const [socket, source, seed = '0'] = process.argv.slice(2);
const random = seeded(Number(seed));

/** The number in the test pattern's top and bottom strips. */
function numbersIn(luma: Uint8Array, { width, height, planes }: Frame): number[] {
  const cell = 2 * Math.floor(width / 64);
  return [0, (height - 1) * (planes[0]?.stride ?? 0)].map((row) => {
    let number = 0;
    for (let bit = 0; bit < 32; bit++) number = 2 * number + Number((luma[row + bit * cell + cell / 2] ?? 0) > 128);
    return number;
  });
}

/** A digest of the frame, or undefined if it has been revoked. */
function examine(frame: Frame): string | undefined {
  try {
    const { digest, numbers } = frame.read(({ planes: [luma = new Uint8Array()] }) => ({
      digest: createHash('sha1').update(luma).digest('hex'),
      numbers: source === 'pattern' ? numbersIn(luma, frame) : [],
    }));
    if (numbers.every((number) => number === frame.sequence)) return digest;
    throw new Error(`Frame ${frame.sequence} is torn: it shows ${numbers.join(' and ')}`);
  } catch (error) {
    if (error instanceof FramewireError && error.code === 'FRAME_REVOKED') return undefined;
    throw error;
  }
}

/** Keeps up to `keep` frames at a time, and looks at each again before it lets go. */
async function consume(client: Client, count: number, keep: number): Promise<void> {
  const held: { frame: Frame; digest: string | undefined }[] = [];
  for (let taken = 0, last = -1; taken < count; taken++) {
    const frame = await client.next();
    if (!frame) return;
    if (frame.sequence <= last) throw new Error(`Frame ${frame.sequence} came after frame ${last}`);
    last = frame.sequence;
    held.push({ frame, digest: examine(frame) });
    if (held.length <= keep) continue;
    for (const { frame: old, digest } of held.splice(random(held.length), 1)) {
      if ((examine(old) ?? digest) !== digest) throw new Error(`Frame ${old.sequence} changed while it was held`);
      old.release();
    }
  }
}

if (seed === '0') {
  using client = await connect(socket, { name: 'resident', mode: 'queue', timeout: Infinity, reconnect: false });
  await consume(client, Infinity, 1);
} else {
  for (;;) {
    const [mode, hold] = [random(2) ? ('latest' as const) : ('queue' as const), 1 + random(12)];
    using client = await connect(socket, { name: 'visitor', mode, hold, timeout: Infinity });
    await consume(client, random(source === 'pattern' ? 400 : 20), random(hold));
  }
}
