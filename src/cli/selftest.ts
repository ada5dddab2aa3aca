import { readFile } from 'node:fs/promises';
import { arch, release } from 'node:os';
import type { Command } from 'commander';
import { plural, printable } from '../base/text.js';
import type { Check } from '../selftest/check.js';
import { type Context, EXIT, runCommand } from './context.js';
import { repeated } from './flags.js';
import { table, toJson } from './render.js';

async function selftest(
  only: readonly string[],
  version: string | undefined,
  { terminal, json, signal }: Context,
): Promise<void> {
  const checks: Check[] = [];
  const { runSelftest } = await import('../selftest/run.js');
  const hide = terminal.showProgress(
    () => `${plural(checks.length, 'check')} done, the last of ${checks.at(-1)?.subject ?? 'none'}`,
  );
  const devices = await runSelftest(only, (check) => checks.push(check), signal).finally(hide);
  const failures = checks.filter(({ result }) => result === 'fail').length;
  if (failures > 0) process.exitCode = EXIT.general;
  const board = await readFile('/proc/device-tree/model', 'utf8').then(
    (model) => printable(model.replace(/\0$/, '')),
    () => undefined,
  );
  if (json)
    return terminal.print(
      toJson({ system: { version, board, node: process.version, kernel: release(), arch: arch() }, devices, checks }),
    );
  const rows = checks.flatMap(({ subject, check, result, detail, remedy }) => [
    [subject, check, result === 'fail' ? 'FAIL' : result, detail],
    ...(remedy ? [['', '', '', remedy]] : []),
  ]);
  terminal.print(
    `${table([['DEVICE', 'CHECK', 'RESULT', 'DETAIL'], ...rows])}\n\n${failures > 0 ? `${plural(failures, 'check')} failed.` : 'Nothing failed.'}`,
  );
}

export function addSelftest(program: Command): void {
  const command = program
    .command('selftest')
    .description("try this machine's cameras, converters and codecs; --json is for a bug report")
    .option('-d, --device <node>', 'try this device only; may be repeated', repeated);
  command.action(({ device = [] }: { device?: string[] }) =>
    runCommand(command, (context) => selftest(device, program.version(), context), { finish: true }),
  );
}
