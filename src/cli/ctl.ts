import type { Command } from 'commander';
import { asError, invalid } from '../base/errors.js';
import { printable, quote } from '../base/text.js';
import { parseBitrate, parseControl, parseDuration } from '../base/values.js';
import { type ControlInfo, controlName } from '../capture/controls.js';
import { type CommandRequest, sendCommand } from '../ipc/control.js';
import { type Context, runCommand } from './context.js';
import { timeLimit } from './flags.js';
import { controlTable, toJson } from './render.js';

type Result = Record<string, unknown>;

interface Action {
  usage: string;
  about: string;
  /** The fewest and the most words after its name. */
  words: [number, number];
  request(words: string[]): Omit<CommandRequest, 'node'>;
  narrow?(result: Result, words: string[]): Result;
  say(result: Result): string;
}

const sayControls = ({ controls }: Result): string => controlTable(controls as ControlInfo[]);

function pick({ controls }: Result, names: string[]): Result {
  const all = controls as ControlInfo[];
  const named = names.map((name) => {
    const found = all.find((control) => control.name === controlName(name));
    if (!found) throw invalid(`The camera has no control ${quote(name)}. "framewire ctl get" lists them.`);
    return found;
  });
  return { controls: names.length > 0 ? named : all };
}

function parseSwitch(word = ''): boolean {
  if (word !== 'start' && word !== 'stop') throw invalid(`"record" takes start or stop, not ${quote(word)}.`);
  return word === 'start';
}

function parseArguments(text = '{}'): Result {
  try {
    return JSON.parse(text) as Result;
  } catch {
    throw invalid(`The arguments are a JSON object, as in '{"level": 3}', not ${quote(text)}.`);
  }
}

const ACTIONS = new Map<string, Action>(
  Object.entries({
    get: {
      usage: '[CONTROL...]',
      about: 'show camera controls',
      words: [0, 64],
      narrow: pick,
      say: sayControls,
      request: () => ({ command: 'controls' }),
    },
    set: {
      usage: 'CONTROL=VALUE...',
      about: 'set camera controls',
      words: [1, 64],
      say: sayControls,
      request: (words) => ({ command: 'set', args: { controls: Object.fromEntries(words.map(parseControl)) } }),
    },
    bitrate: {
      usage: 'RATE',
      about: 'change the bitrate, as in 4M',
      words: [1, 1],
      request: ([rate = '']) => ({ command: 'bitrate', args: { bitrate: parseBitrate(rate) } }),
      say: ({ bitrate }) => `The bitrate is ${Number(bitrate) / 1000} kbit/s.`,
    },
    keyframe: {
      usage: '',
      about: 'ask for a keyframe',
      words: [0, 0],
      request: () => ({ command: 'keyframe' }),
      say: () => 'A keyframe is on its way.',
    },
    record: {
      usage: 'start|stop',
      about: 'start or stop a recording',
      words: [1, 1],
      request: ([word]) => ({ command: 'record', args: { on: parseSwitch(word) } }),
      say: ({ recording, file, reason, warning }) => {
        if (typeof reason === 'string') return printable(`Nothing was recorded. ${reason}`);
        if (typeof file !== 'string') return recording ? 'Recording once frames come.' : 'Not recording.';
        return printable(
          recording
            ? `Recording to ${file}`
            : `Stopped. The last file is ${file}${typeof warning === 'string' ? `. ${warning}` : ''}`,
        );
      },
    },
    clip: {
      usage: '[SECONDS [CAUSE]]',
      about: 'save the time before now, and this long after',
      words: [0, 2],
      request: ([after, cause = 'ctl']) => ({
        command: 'clip',
        args: { after: after === undefined ? after : parseDuration(after), cause },
      }),
      say: ({ file }) => printable(String(file)),
    },
    reload: {
      usage: '',
      about: 'read the configuration again',
      words: [0, 0],
      request: () => ({ command: 'reload' }),
      say: (result) => {
        const changes = Object.entries(result).filter(([, ids]) => String(ids) !== '');
        return printable(changes.map(([how, ids]) => `${how}: ${String(ids)}`).join('; ') || 'Nothing has changed.');
      },
    },
    send: {
      usage: 'COMMAND [JSON]',
      about: "run a command of a custom node's",
      words: [1, 2],
      say: JSON.stringify,
      request: ([command = '', args]) => ({ command, args: parseArguments(args) }),
    },
  } satisfies Record<string, Action>),
);

const HELP = `
Actions:
${[...ACTIONS].map(([name, { usage, about }]) => `  ${`${name} ${usage}`.padEnd(26)}${about}`).join('\n')}

The socket is the control socket, or any other of the same host's.

Examples:
  framewire ctl set brightness=140
  framewire ctl /run/framewire/front/control.sock bitrate 4M --node video`;

async function ctl(
  given: string[],
  { node: nodes = [undefined], timeout }: { node?: (string | undefined)[]; timeout?: number },
  context: Context,
): Promise<void> {
  const [first = '', second = ''] = given;
  const path = !ACTIONS.has(first) && (ACTIONS.has(second) || /[/@.]/.test(first)) ? first : undefined;
  const [name = '', ...words] = given.slice(path === undefined ? 0 : 1);
  const action = ACTIONS.get(name);
  if (!action)
    throw invalid(
      `${name ? `There is no action ${quote(name)}` : 'An action is missing'}. Give one of: ${[...ACTIONS.keys()].join(', ')}.`,
    );
  if (words.length < action.words[0] || words.length > action.words[1]) {
    throw invalid(`Expected: framewire ctl ${name} ${action.usage}`.trim());
  }
  const request = action.request(words);
  const failures: Error[] = [];
  // All are sent at once, so that two cameras change together. One node that refuses is no reason to leave the others out.
  const answers = [...new Set(nodes)].map((node) =>
    sendCommand(path, { node, ...request }, { timeout, signal: context.signal }),
  );
  await Promise.allSettled(answers);
  for (const answer of answers) {
    try {
      const result = action.narrow?.(await answer, words) ?? (await answer);
      if (context.json) context.terminal.print(toJson(result));
      else if (!context.quiet) context.terminal.print(action.say(result));
    } catch (error) {
      context.signal.throwIfAborted();
      failures.push(asError(error));
    }
  }
  const last = failures.pop();
  for (const { message } of failures) context.terminal.log.error(message);
  if (last) throw last;
}

export function addCtl(program: Command): void {
  const command = program
    .command('ctl')
    .description('change a running host: camera controls, bitrate, recording, event clips')
    .usage('[socket] <action> [words...] [options]')
    .argument('<words...>', 'an optional socket, an action, and what that takes')
    .option(
      '-n, --node <name>',
      'the node to act on, where several could; may be repeated, or a list with commas',
      (name, previous?: string[]) => [...(previous ?? []), ...name.split(',')],
    )
    .option('-t, --timeout <seconds>', 'give up on an answer; 0 is never (default: 10)', timeLimit)
    .addHelpText('after', HELP)
    .action((words: string[], flags: object) =>
      runCommand(command, (context) => ctl(words, flags, context), { finish: true }),
    );
}
