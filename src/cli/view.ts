import type { Command } from 'commander';
import { forEachPicture } from '../desktop/pictures.js';
import { Viewer, VIEWER_HOLD } from '../desktop/wayland/viewer.js';
import { connect } from '../ipc/client.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { watchClient } from '../ipc/newest-frames.js';
import { toJson } from './render.js';

interface Flags {
  fullscreen?: boolean;
  title: string;
  timeout?: number;
}

async function view(
  path: string | undefined,
  { fullscreen = false, title, timeout }: Flags,
  context: Context,
): Promise<void> {
  const { terminal, json } = context;
  const closed = new AbortController();
  const signal = AbortSignal.any([context.signal, closed.signal]);
  await using viewer = await Viewer.open({
    title,
    fullscreen,
    signal,
    log: terminal.log,
    onClose: () => closed.abort(),
  });
  const watch = async (): Promise<void> => {
    using client = await connect(path, { name: 'view', hold: VIEWER_HOLD, modifiers: 'any', timeout, signal });
    watchClient(client, context.terminal.log, () => viewer.blank());
    await forEachPicture(client, terminal.log, viewer.put);
  };
  try {
    await Promise.race([watch(), viewer.broken]);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    closed.abort();
  }
  if (json) terminal.print(toJson(viewer.counts));
}

export function addView(program: Command): void {
  const command = program
    .command('view')
    .description("show a host's stream in a Wayland window")
    .argument('[socket]', flags.SOCKET_HELP)
    .option('--fullscreen', 'fill the screen, and keep it on')
    .option('--title <text>', "the window's title", flags.label, 'Framewire')
    .option(
      '-t, --timeout <seconds>',
      'give up on a host that is not there at first; 0 is never (default: 5)',
      flags.timeLimit,
    );
  command.action((path: string | undefined, given: Flags) =>
    runCommand(command, (context) => view(path, given, context)),
  );
}
