// A host that serves video, and a clip for it.
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchStatus } from 'framewire';
import { type Child, FRAMEWIRE, start } from './processes.js';

export const MEDIAMTX = `${process.env['XDG_CACHE_HOME'] ?? `${homedir()}/.cache`}/framewire/peers/bin/mediamtx`;
export const [WIDTH, HEIGHT, FPS] = [1280, 720, 30];

/** A second of moving texture with grain, since the test pattern compresses to almost nothing. */
export function writeClip(path: string): void {
  const frames = Array.from({ length: FPS }, (_, frame) => {
    const picture = Buffer.alloc(WIDTH * HEIGHT * 1.5, 128);
    for (let at = 0; at < WIDTH * HEIGHT; at++) {
      const [x, y] = [(at % WIDTH) + 4 * frame, Math.floor(at / WIDTH)];
      picture[at] = 40 + (((x >> 1) ^ (y >> 1)) & 127) + (Math.imul(at + frame, 0x9e3779b1) >>> 30);
    }
    return picture;
  });
  writeFileSync(path, Buffer.concat(frames));
}

/** Starts `framewire stream`, and gives the address of the one server that its flags ask for. */
export async function startServer(socket: string, ...flags: string[]): Promise<{ host: Child; url: string }> {
  const host = start(process.execPath, FRAMEWIRE, 'stream', socket, ...flags, '-q');
  for (let attempt = 0; attempt < 600; attempt++) {
    const status = await fetchStatus(socket).catch(() => undefined);
    const url = (status?.details?.['nodes'] as { url?: string }[] | undefined)?.find((node) => node.url)?.url;
    if (url) return { host, url };
    await sleep(100);
  }
  throw new Error('The server did not start');
}
