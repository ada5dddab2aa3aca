import type { Command } from 'commander';
import { formatBytes, plural } from '../base/text.js';
import { parseRate } from '../base/values.js';
import type { VideoCodec } from '../codec/bitstream.js';
import { CODEC_NAMES } from '../codec/packet.js';
import { formatRate, type FrameRate, toFrameRate } from '../media/time.js';
import { type Context, runCommand } from './context.js';
import { parseVideoCodec } from './flags.js';
import { parsed } from './flags.js';
import { progressBar, toJson } from './render.js';

interface Flags {
  fps?: FrameRate;
  codec?: VideoCodec;
  overwrite?: boolean;
}

async function run(from: string, to: string, flags: Flags, { terminal, signal, json, quiet }: Context): Promise<void> {
  const { convert } = await import('../record/convert.js');
  let done = 0;
  const hideProgress = terminal.showProgress(() => progressBar(done));
  const onProgress = (share: number): number => (done = Math.min(1, share));
  const result = await convert(from, to, { ...flags, signal, onProgress }).finally(hideProgress);
  const { codec, width, height, fps, frames, skipped, bytes } = result;
  if (skipped > 0)
    terminal.log.warn(`Left out ${plural(skipped, 'picture')} with no keyframe to build on, or with a damaged header.`);
  if (json) return terminal.print(toJson({ file: to, ...result, durationMs: Math.round((1000 * frames) / fps) }));
  const what = `${plural(frames, 'frame')} of ${width}x${height} ${CODEC_NAMES[codec]} at ${formatRate(fps)} fps`;
  if (!quiet) terminal.print(`${what}, ${formatBytes(bytes)} in ${to}`);
}

export function addConvert(program: Command): void {
  const command = program
    .command('convert')
    .description('wrap an H.264 or H.265 stream in a seekable MP4, without encoding it again')
    .argument('<input>', 'an .h264 or .h265 file')
    .argument('<output>', 'an .mp4 file')
    .option(
      '-F, --fps <rate>',
      "frames a second (default: the stream's own, or else 30)",
      parsed((text) => toFrameRate(parseRate(text))),
    )
    .option('--codec <codec>', 'h264 or h265 (default: detected)', parsed(parseVideoCodec))
    .option('--overwrite', 'replace the output if it exists')
    .action((from: string, to: string, flags: Flags) =>
      runCommand(command, (context) => run(from, to, flags, context), { finish: true }),
    );
}
