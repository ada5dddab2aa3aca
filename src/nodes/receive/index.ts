import { invalid } from '../../base/errors.js';
import { defineType } from '../toolkit/descriptor.js';
import { FrameFile } from './frame-file.js';
import { keys } from './keys.js';
import { openReceive } from './receive-node.js';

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
