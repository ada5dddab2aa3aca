import type { Command } from 'commander';
import { plural } from '../base/text.js';
import { inheritedSockets } from '../ipc/inherited.js';
import type { Folders } from '../nodes/toolkit/places.js';
import { type Context, runCommand } from './context.js';

/** After a signal: longer than the graph takes to drain and to give up on a node that will not close. */
const GRACE_MS = 7000;

const EXAMPLES = `
Examples:
  framewire run camera.json
  framewire run recorder                            a shipped profile: standard, low-latency, imx8mp, usb-webcam, recorder, site-camera

SIGHUP and "framewire ctl reload" read the configuration again.`;

/** The argument and flags that `run` and `check` share. */
export function addConfigFlags(command: Command): Command {
  return command
    .argument('<config>', "a JSON file, or a profile's name")
    .option('--socket-dir <folder>', "for sockets with a relative path, or none (default: the file's folder)")
    .option('--data-dir <folder>', "for recordings with a relative path (default: the file's folder)");
}

async function run(config: string, { socketDir, dataDir }: Folders, { terminal, signal }: Context): Promise<void> {
  const { log } = terminal;
  // Until there is something to reload, the signal must not end the process.
  let early = false;
  let onHangUp = (): void => void (early = true);
  process.on('SIGHUP', () => onHangUp());

  const [{ Daemon }, { Service }] = await Promise.all([import('../daemon/daemon.js'), import('../daemon/service.js')]);
  const daemon = await Daemon.open(config, { socketDir, dataDir, log, signal });
  const service = new Service(log);
  daemon.onReload = (busy) => service.reloading(busy);
  // The daemon has logged why a reload failed.
  onHangUp = () => void daemon.reload().catch(() => undefined);
  signal.addEventListener('abort', () => service.stopping());

  const running = daemon.run({ signal });
  for (const { fd, name, used } of inheritedSockets()) {
    const remedy = name === undefined ? 'Use ListenSequentialPacket.' : 'Give a socket node that path.';
    if (!used) log.warn(`Nothing serves the socket that was passed in as ${name ?? `descriptor ${fd}`}. ${remedy}`);
  }
  log.info(`Running ${plural(daemon.status().length, 'node')}.`);
  service.ready(() => daemon.status());
  if (early) onHangUp();
  const hideProgress = terminal.showProgress(() =>
    daemon
      .status()
      .map(({ id, state, fps }) => `${id} ${state === 'running' ? `${fps.toFixed(0)} fps` : state}`)
      .join('  '),
  );
  await running.finally(hideProgress);
  // A node that was left behind may have left a timer or a socket behind too.
  setTimeout(() => process.exit(), 1000).unref();
}

export function addRun(program: Command): void {
  const command = program.command('run').description('run the graph that a configuration describes, as a daemon');
  addConfigFlags(command)
    .addHelpText('after', EXAMPLES)
    .action((config: string, flags: Folders) =>
      runCommand(command, (context) => run(config, flags, context), { grace: GRACE_MS }),
    );
}
