import { invalid } from '../../base/errors.js';
import { MAX_QUEUE } from '../../ipc/protocol.js';
import { input } from '../toolkit/common-keys.js';
import { defineType } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, type Settings } from '../toolkit/keys.js';
import { FrameFile } from './frame-file.js';
import { openReceive } from './receive-node.js';

const keys = {
  input,
  frames: key(field.integer(0), 'Ends after this many frames. 0 is never.'),
  output: key(
    field.path((given, places) => (given === '-' ? given : places.file(given))),
    'A file for the frames, without their padding. "-" is standard output.',
  ),
  y4m: key(field.boolean, 'Writes Y4M whatever the name. The default is Y4M for a .y4m name.'),
  overwrite: key(field.boolean, 'Replaces that file if it exists.'),
  mode: key(field.word(['latest', 'queue']), 'What a slow output gets. The default is queue.'),
  queue: key(field.integer(1, MAX_QUEUE), 'The most frames that wait for it. By default none waits over 200 ms.'),
  since: key(field.word(['capture', 'host']), "Counts latency from capture, or from another host's publishing."),
};

export type ReceiveSettings = Settings<typeof keys>;

export default defineType({
  about: 'Measures frames as they arrive, and may write them to a file as they are.',
  keys,

  create(settings) {
    const { output, overwrite = false, y4m } = settings;
    if (y4m && output === undefined) throw invalid('--y4m needs an output. Add -o FILE, or -o - for a pipe.');
    const openFile = async (): Promise<FrameFile | undefined> =>
      output === undefined ? undefined : FrameFile.open(output, overwrite, y4m);
    let preloaded: FrameFile | undefined;
    return {
      once: true,
      claims: { output },
      // A pipe may wait for its reader, and no frame should be missed meanwhile.
      async preload(_, closed) {
        preloaded = await openFile();
        closed.addEventListener('abort', () => void preloaded?.close());
      },
      async open(context) {
        const file = preloaded ?? (await openFile());
        preloaded = undefined;
        return openReceive(settings, file, context);
      },
    };
  },
});
