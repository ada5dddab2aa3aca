import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { codeOf } from '../base/errors.js';
import { redact } from '../base/secrets.js';
import { EXIT } from './context.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const COMMANDS = new Map<string, () => Promise<(program: Command) => void>>([
  ['stream', async () => (await import('./stream.js')).addStream],
  ['receive', async () => (await import('./receive.js')).addReceive],
  ['record', async () => (await import('./record.js')).addRecord],
  ['convert', async () => (await import('./convert.js')).addConvert],
  ['export', async () => (await import('./export.js')).addExport],
  ['snapshot', async () => (await import('./snapshot.js')).addSnapshot],
  ['view', async () => (await import('./view.js')).addView],
  ['pipewire', async () => (await import('./pipewire.js')).addPipeWire],
  ['run', async () => (await import('./run.js')).addRun],
  ['check', async () => (await import('./check.js')).addCheck],
  ['status', async () => (await import('./status.js')).addStatus],
  ['ctl', async () => (await import('./ctl.js')).addCtl],
  ['detect', async () => (await import('./detect.js')).addDetect],
  ['model', async () => (await import('./model.js')).addModel],
  ['tags', async () => (await import('./tags.js')).addTags],
  ['rings', async () => (await import('./rings.js')).addRings],
  ['calibrate', async () => (await import('./calibrate.js')).addCalibrate],
  ['keygen', async () => (await import('./keygen.js')).addKeygen],
  ['devices', async () => (await import('./devices.js')).addDevices],
  ['info', async () => (await import('./info.js')).addInfo],
  ['selftest', async () => (await import('./selftest.js')).addSelftest],
  ['build', async () => (await import('./build.js')).addBuild],
]);

const FOOTER = `
Start with "framewire stream" in one terminal and "framewire receive" in another.

Exit codes: 1 general, 2 bad arguments, 3 no usable camera, 4 no encoder, 5 socket error, 6 timeout.`;

// A log reader that goes away is no reason to stop sharing, and "| head" is no error.
process.stderr.on('error', () => undefined);
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') process.exitCode = EXIT.general;
});

/** The arguments that have a password in them, each with its redacted form. */
const SECRETS = process.argv
  .slice(2)
  .map((argument) => [argument, redact(argument, true)] as const)
  .filter(([argument, redacted]) => argument !== redacted);

function hidePasswordsIn(text: string): string {
  return redact(SECRETS.reduce((rest, [argument, redacted]) => rest.replaceAll(argument, () => redacted), text));
}

// Every user of the machine can read a process's arguments. Setting the title writes over them.
if (SECRETS.length > 0) process.title = hidePasswordsIn(['framewire', ...process.argv.slice(2)].join(' '));

const program = new Command('framewire')
  .description("Share a camera's frames with any number of processes, with no copy.")
  .version(version)
  .option('--json', 'print results as JSON')
  .option('-v, --verbose', 'say more')
  .option('-q, --quiet', 'log errors only')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: (text, write) => write(hidePasswordsIn(text)) })
  .showHelpAfterError('Add --help for usage.')
  .addHelpText('after', FOOTER)
  .exitOverride();

/** Only the command that is named is loaded, which saves start-up time and memory. */
export async function runProgram(name: string): Promise<void> {
  const named = COMMANDS.get(name);
  for (const add of await Promise.all((named ? [named] : [...COMMANDS.values()]).map((load) => load()))) add(program);
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.arguments;
  }
}
