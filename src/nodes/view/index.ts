import { asError, assertDefined, invalid } from '../../base/errors.js';
import type { Reporter } from '../../base/reporter.js';
import { requirePictures } from '../../desktop/pictures.js';
import { WaylandViewer } from '../../desktop/wayland/viewer.js';
import { Holder } from '../../memory/local-frame.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, group } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key } from '../toolkit/keys.js';

export default defineType({
  about: 'Shows its input in a Wayland window.',
  keys: {
    input,
    fullscreen: key(field.boolean, 'Fills the screen, and keeps it on.'),
    title: key(field.text, 'The title of the window. The default is "Framewire".'),
  },
  flags: group<'fullscreen' | 'title'>('Options:', [
    { key: 'fullscreen', flag: '--fullscreen', help: 'fill the screen, and keep it on' },
    { key: 'title', flag: '--title <text>', help: "the window's title", initial: 'Framewire' },
  ]),

  create({ fullscreen = false, title = 'Framewire' }) {
    if (!/^\P{Cc}{1,100}$/u.test(title))
      throw invalid('The title must have 1 to 100 characters, and no control characters.');
    let onClose = (): void => void process.kill(process.pid, 'SIGTERM');
    const openWindow = (log: Reporter, signal: AbortSignal): Promise<WaylandViewer> =>
      WaylandViewer.open({ title, fullscreen, signal, log, onClose: () => onClose() });
    let preloaded: WaylandViewer | undefined;
    return {
      takes: 'raw',
      once: true,
      // The window is there while the command waits for its host. Closing it meanwhile stops the command.
      async preload(log, closed) {
        const viewer = (preloaded = await openWindow(log, closed));
        closed.addEventListener('abort', () => void preloaded?.[Symbol.asyncDispose]());
        viewer.broken.catch(() => undefined);
      },
      async open({ input: pictures, output, log, signal }) {
        requirePictures(assertDefined(pictures));
        const viewer = preloaded ?? (await openWindow(log, signal));
        const holder = new Holder();
        preloaded = undefined;
        onClose = () => output.end();
        viewer.broken.catch((error: unknown) => output.end(asError(error)));
        return {
          sink: {
            frame(frame) {
              const leased = holder.lease(frame);
              leased.setHeld(true);
              viewer.put(leased);
            },
            lost: () => viewer.blank(),
            end: (error) => output.end(error),
          },
          status: () => ({ counts: viewer.counts }),
          close: () => viewer[Symbol.asyncDispose](),
        };
      },
    };
  },
});
