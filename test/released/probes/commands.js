// The commands and their flags, as --help gives them, and the exit codes.
import { writeFileSync } from 'node:fs';
import { Host } from 'framewire';
import { onTestFinished } from 'vitest';
import { scratch } from '../../support/processes.js';
import { command, PATTERN, succeeded } from '../product.js';

/** The help of a command or of the program, with each entry on one line. */
async function helpOf(...name) {
  const { stdout } = await succeeded(command([...name, '--help']));
  return stdout.replace(/\n {7,}/g, ' ');
}

const section = (help, title) => help.match(new RegExp(`^${title}:\n((?: .*\n)+)`, 'm'))?.[1] ?? '';
const namesIn = (text) => text.match(/(?<=^ {2})[a-z-]+/gm) ?? [];

function flagsIn(help) {
  const entries = help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)(?: ([<[])\S+)? {2,}(.*)/gm);
  return Object.fromEntries(
    Array.from(entries, ([, short, long, bracket, text]) => [
      long,
      {
        value: { '<': 'required', '[': 'optional' }[bracket] ?? 'none',
        short,
        default: text
          .match(/(?:default|preset|host): "?([^")]+)|the default(?: is|,) ([^,(]*[^,( ])/)
          ?.slice(1)
          .join(''),
        choices: text.match(/choices: ((?:"[^"]+"(?:, )?)+)/)?.[1].match(/[^", ]+/g),
        repeats: text.includes('may be repeated') || undefined,
      },
    ]),
  );
}

async function describeCommand(...name) {
  const help = await helpOf(...name);
  const subcommands = namesIn(section(help, 'Commands')).filter((each) => each !== 'help');
  const described = await Promise.all(subcommands.map(async (each) => [each, await describeCommand(...name, each)]));
  const operands = help.match(/^Usage: .*/)[0].replace('[options]', '');
  const actions = namesIn(section(help, 'Actions'));
  return {
    needs: operands.match(/</g)?.length ?? 0,
    takes: operands.match(/[<[]/g)?.map((_, index) => index + 1),
    actions: actions.length > 0 ? actions : undefined,
    commands: described.length > 0 ? Object.fromEntries(described) : undefined,
    flags: flagsIn(help.replace(section(help, 'Global Options'), '')),
  };
}

export async function commands() {
  const help = await helpOf();
  const names = namesIn(section(help, 'Commands')).filter((name) => name !== 'help');
  const described = await Promise.all(names.map(async (name) => [name, await describeCommand(name)]));
  return { framewire: { flags: flagsIn(help) }, ...Object.fromEntries(described) };
}

export async function exitCodes() {
  const folder = scratch();
  writeFileSync(`${folder}/damaged.h264`, 'not video');
  writeFileSync(`${folder}/bad.json`, '{ "nodes": { "camera": { "type": "nonsense" } } }');
  const silent = await Host.listen(`${folder}/silent.sock`);
  onTestFinished(() => silent.close());
  const cases = {
    'a damaged file': ['convert', 'damaged.h264', 'out.mp4'],
    'an unknown flag': ['stream', '--nonsense'],
    'a bad configuration': ['check', 'bad.json'],
    'a missing camera': ['stream', 'a.sock', '-d', `${folder}/video0`],
    'no encoder': ['stream', 'b.sock', ...PATTERN, '--encode', '--codec', 'fwht', '--backend', 'software'],
    'no host': ['status', 'absent.sock'],
    'a socket in use': ['stream', 'silent.sock', ...PATTERN],
    'no frame in time': ['receive', 'silent.sock', '-t', '1'],
  };
  const run = async ([name, args]) => [name, (await command(args, { folder }).done).code];
  return Object.fromEntries(await Promise.all(Object.entries(cases).map(run)));
}
