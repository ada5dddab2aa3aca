import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { EXIT } from './context.js';

export function addBuild(program: Command): void {
  program
    .command('build')
    .description('compile the native addon, if npm skipped that when it installed Framewire')
    .action(() => {
      const script = fileURLToPath(new URL('../../scripts/build-addon.js', import.meta.url));
      process.exitCode = spawnSync(process.execPath, [script, '--force'], { stdio: 'inherit' }).status ?? EXIT.general;
    });
}
