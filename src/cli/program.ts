import { createRequire } from 'node:module';
import type * as Commander from 'commander';
import { Command, CommanderError, Help } from './commander.js';
import { COMMANDS } from './commands.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const FOOTER = `
Start with "framewire stream" in one terminal and "framewire receive" in another.

Exit codes: 1 general, 2 bad arguments, 3 no usable camera, 4 no encoder, 5 socket error, 6 timeout.`;

// A log reader that goes away is no reason to stop sharing, and "| head" is no error.
process.stderr.on('error', () => undefined);
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') process.exitCode = 1;
});

/** A command that has not been loaded has no flags or arguments to make its line of the list from. */
function subcommandTerm(this: Commander.Help, command: Commander.Command): string {
  const entry = command.parent === program ? COMMANDS[command.name()] : undefined;
  return entry ? `${command.name()} ${entry.usage}`.trim() : Help.prototype.subcommandTerm.call(this, command);
}

const program: Commander.Command = new Command('framewire')
  .description("Share a camera's frames with any number of processes, with no copy.")
  .version(version)
  .option('--json', 'print results as JSON')
  .option('-v, --verbose', 'say more')
  .option('-q, --quiet', 'log errors only')
  .configureHelp({ showGlobalOptions: true, subcommandTerm })
  .showHelpAfterError('Add --help for usage.')
  .addHelpText('after', FOOTER)
  .exitOverride();

/** Only the command that is named is loaded, which saves start-up time and memory. */
export async function runProgram(words: readonly string[]): Promise<void> {
  if (!process.argv.slice(2).every((argument) => /^(-h|--help|-V|--version)$/.test(argument)))
    (await import('./passwords.js')).hidePasswords(program);
  const named = words[0] === 'help' ? words[1] : words[0];
  for (const [name, entry] of Object.entries(COMMANDS)) {
    if (name === named) (await entry.load())(program);
    else program.command(name).description(entry.summary);
  }
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : (await import('./context.js')).EXIT.arguments;
  }
}
