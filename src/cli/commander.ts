// Importing a CommonJS package has Node scan its source for exports first, which is a tenth of the time of --help.
import { createRequire } from 'node:module';
import type * as Commander from 'commander';

export const { Command, CommanderError, Help, InvalidArgumentError, Option } = createRequire(import.meta.url)(
  'commander',
) as typeof Commander;
