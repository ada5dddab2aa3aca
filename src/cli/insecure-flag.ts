import type { Command } from 'commander';

export interface InsecureFlag {
  insecure?: boolean;
}

/** HTTP and ZeroMQ share this flag. It joins the command's current group of options. */
export function addInsecureFlag(command: Command): Command {
  if (command.options.some(({ long }) => long === '--insecure')) return command;
  return command.option('--insecure', 'let other machines watch with no token or key');
}
