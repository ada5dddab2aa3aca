import { Command, Help } from 'commander';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../dist/cli/commands.js';

test.each(Object.entries(COMMANDS))('the list shows the arguments that %s takes', async (name, { usage, load }) => {
  const program = new Command();
  (await load())(program);
  expect(program.commands.map((command) => new Help().subcommandTerm(command))).toEqual([`${name} ${usage}`.trim()]);
});
