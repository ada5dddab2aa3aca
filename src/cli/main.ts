#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { codeOf } from '../base/errors.js';
import { addBuild } from './build.js';
import { EXIT } from './context.js';
import { addConvert } from './convert.js';
import { addDevices } from './devices.js';
import { addInfo } from './info.js';
import { addReceive } from './receive.js';
import { addRecord } from './record.js';
import { addSnapshot } from './snapshot.js';
import { addStatus } from './status.js';
import { addStream } from './stream.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const FOOTER = `
Start with "framewire stream" in one terminal and "framewire receive" in another.

Exit codes: 1 general, 2 bad arguments, 3 no usable camera, 4 no encoder, 5 socket error, 6 timeout.`;

// A log reader that goes away is no reason to stop sharing, and "| head" is no error.
process.stderr.on('error', () => undefined);
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') process.exitCode = EXIT.general;
});

const program = new Command('framewire')
  .description("Share a camera's frames with any number of processes, with no copy.")
  .version(version)
  .option('--json', 'print results as JSON')
  .option('-v, --verbose', 'say more')
  .option('-q, --quiet', 'log errors only')
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Add --help for usage.')
  .addHelpText('after', FOOTER)
  .exitOverride();
for (const add of [addStream, addReceive, addRecord, addConvert, addSnapshot, addStatus, addDevices, addInfo, addBuild])
  add(program);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error.exitCode === 0 ? 0 : EXIT.arguments;
}
