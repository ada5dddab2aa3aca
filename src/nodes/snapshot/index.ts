import { asError, FramewireError, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Frame } from '../../media/frame.js';
import { checkOutput, writeWhole } from '../../record/output-file.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, requireRaw } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, required } from '../toolkit/keys.js';

export const NO_PICTURE = 'The stream ended before it gave a picture. Try again while it runs.';

export interface Saved {
  file: string;
  width: number;
  height: number;
  bytes: number;
}

export function kindOfSnapshot(path: string): 'jpeg' | 'png' {
  if (/\.(jpe?g|png)$/i.test(path)) return /png$/i.test(path) ? 'png' : 'jpeg';
  throw invalid(`A snapshot's name ends in .jpg or .png, and ${quote(path)} does not.`);
}

export default defineType({
  about: 'Saves one picture. A graph whose outputs are all snapshots ends when they are saved.',
  keys: {
    input,
    path: required(
      field.path((given, places) => places.data(given)),
      'A .jpg or .png file.',
    ),
    delay: key(
      field.duration(),
      'Takes the first picture that is this long after the very first, for the exposure to settle.',
    ),
    overwrite: key(field.boolean, 'Replaces a file that exists.'),
  },
  flags: [{ key: 'overwrite', flag: '--overwrite', help: 'replace the file if it exists', group: 'Options:' }],

  create({ path, delay = 0, overwrite = false }, context) {
    requireRaw(context);
    const kind = kindOfSnapshot(path);
    return {
      takes: 'raw',
      once: true,
      claims: { path },
      async open({ output, demand, stopping, log }) {
        await checkOutput(path, overwrite);
        const { encodeStill } = await import('../../codec/still.js');
        // Loaded now, so that the frame can be read as soon as it comes.
        if (kind === 'png') await (await import('../../media/libav.js')).loadLibav();
        else await (await import('../../codec/software.js')).loadJpegEncoder(log.info);
        let first: bigint | undefined;
        let saving: Promise<void> | undefined;
        let saved: Saved | undefined;
        const save = async (frame: Frame): Promise<void> => {
          const { width, height } = frame;
          const data = await encodeStill(frame, kind);
          if (stopping()) return;
          await writeWhole(path, { overwrite }, (file) => file.write([data], 0));
          saved = { file: path, width, height, bytes: data.length };
        };
        return {
          sink: {
            frame(frame) {
              if (saving || Number(frame.timestamp - (first ??= frame.timestamp)) / 1e6 < delay) return;
              saving = save(frame).then(
                () => output.end(),
                (error: unknown) => output.end(asError(error)),
              );
              demand(false);
            },
            end(error) {
              const none = new FramewireError('SOURCE_LOST', NO_PICTURE);
              if (!saving) output.end((error ?? stopping()) ? undefined : none);
            },
          },
          status: () => ({ saved }),
          close: () => saving,
        };
      },
    };
  },
});
