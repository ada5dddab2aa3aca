// Keeps the passwords among the program's arguments out of its messages, and out of the list of processes.
import type { Command } from 'commander';
import { redact } from '../base/secrets.js';

export function hidePasswords(program: Command): void {
  const given = process.argv.slice(2);
  const secrets = given
    .map((argument) => [argument, redact(argument, true)] as const)
    .filter(([argument, redacted]) => argument !== redacted);
  const hideIn = (text: string): string =>
    redact(secrets.reduce((rest, [argument, redacted]) => rest.replaceAll(argument, () => redacted), text));
  // Every user of the machine can read a process's arguments. Setting the title writes over them.
  if (secrets.length > 0) process.title = hideIn(['framewire', ...given].join(' '));
  program.configureOutput({ outputError: (text, write) => write(hideIn(text)) });
}
