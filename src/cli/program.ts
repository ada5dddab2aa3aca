import { createRequire } from 'node:module';
import { Command, CommanderError, Help } from 'commander';
import { codeOf } from '../base/errors.js';
import { redact } from '../base/secrets.js';
import { COMMANDS } from './commands.js';
import { EXIT } from './context.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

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

/** A command that has not been loaded has no flags or arguments to make its line of the list from. */
function subcommandTerm(this: Help, command: Command): string {
  const entry = command.parent === program ? COMMANDS[command.name()] : undefined;
  return entry ? `${command.name()} ${entry.usage}`.trim() : Help.prototype.subcommandTerm.call(this, command);
}

const program: Command = new Command('framewire')
  .description("Share a camera's frames with any number of processes, with no copy.")
  .version(version)
  .option('--json', 'print results as JSON')
  .option('-v, --verbose', 'say more')
  .option('-q, --quiet', 'log errors only')
  .configureHelp({ showGlobalOptions: true, subcommandTerm })
  .configureOutput({ outputError: (text, write) => write(hidePasswordsIn(text)) })
  .showHelpAfterError('Add --help for usage.')
  .addHelpText('after', FOOTER)
  .exitOverride();

/** Only the command that is named is loaded, which saves start-up time and memory. */
export async function runProgram(words: readonly string[]): Promise<void> {
  const named = words[0] === 'help' ? words[1] : words[0];
  for (const [name, entry] of Object.entries(COMMANDS)) {
    if (name === named) (await entry.load())(program);
    else program.command(name).description(entry.summary);
  }
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : EXIT.arguments;
  }
}
