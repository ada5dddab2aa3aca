import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { EXIT } from './context.js';

export function addBuild(program: Command): void {
  program
    .command('build')
    .description('compile the native addon, where the package has none for this machine')
    .action(() => {
      const script = fileURLToPath(new URL('../../scripts/build-addon.js', import.meta.url));
      process.exitCode = spawnSync(process.execPath, [script, '--force'], { stdio: 'inherit' }).status ?? EXIT.general;
    });
}
