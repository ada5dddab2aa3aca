import type { Command } from 'commander';
import { tolerate } from '../base/errors.js';
import { servePipeWire } from '../desktop/pipewire/camera.js';
import { LINK_HOLD } from '../desktop/pipewire/link.js';
import { connect } from '../ipc/client.js';
import { fetchStatus } from '../ipc/status.js';
import { type Context, runCommand } from './context.js';
import * as flags from './flags.js';
import { watchClient } from '../ipc/watch-client.js';
import { toJson } from './render.js';

async function serve(path: string | undefined, name: string, context: Context): Promise<void> {
  const { terminal, signal, json } = context;
  const counts = { lent: 0, copied: 0, dropped: 0 };
  try {
    await servePipeWire({
      name,
      counts,
      signal,
      log: terminal.log,
      describe: async () =>
        (await fetchStatus(path, { signal }).catch(tolerate('NO_HOST', 'TIMEOUT', 'DISCONNECTED')))?.description,
      async connect(until) {
        const client = await connect(path, { name: 'pipewire', hold: LINK_HOLD, timeout: Infinity, signal: until });
        watchClient(client, context.terminal.log);
        return client;
      },
    });
  } finally {
    if (json) terminal.print(toJson(counts));
  }
}

export function addPipeWire(program: Command): void {
  const command = program
    .command('pipewire')
    .description("make a host's stream a PipeWire camera, for browsers and desktop programs")
    .argument('[socket]', flags.SOCKET_HELP)
    .option('--name <name>', "the camera's name", flags.label, 'Framewire');
  command.action((path: string | undefined, { name }: { name: string }) =>
    runCommand(command, (context) => serve(path, name, context)),
  );
}
