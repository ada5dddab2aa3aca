// Finds the node that a command is for.
import { FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Command, CommandRequest } from './node.js';
import type { NodeRunner } from './runner.js';

const TAKERS = new Map([
  ['reload', '"framewire run"'],
  ...['controls', 'set'].map((name) => [name, 'a source that is a camera'] as const),
  ...['bitrate', 'keyframe'].map((name) => [name, 'an encode node'] as const),
  ...['record', 'clip'].map((name) => [name, 'a record node'] as const),
]);

function commandOf({ node }: NodeRunner, name: string): Command | undefined {
  return node?.commands && Object.hasOwn(node.commands, name) ? node.commands[name] : undefined;
}

const namesOf = (runners: readonly NodeRunner[]): string => runners.map(({ spec }) => spec.id).join(', ');

/** The nodes that negotiation `added` are second choice. */
export async function dispatch(
  configured: readonly NodeRunner[],
  added: readonly NodeRunner[],
  { node: id, command, args = {} }: CommandRequest,
): Promise<object> {
  const all = [...configured, ...added].filter(({ bypass }) => !bypass);
  const named = id === undefined ? all : all.filter(({ spec }) => spec.id === id.normalize());
  if (named.length === 0) throw invalid(`There is no node ${quote(id)}. The nodes are: ${namesOf(all)}.`);
  const able = named.filter((runner) => commandOf(runner, command));
  const preferred = able.filter((runner) => configured.includes(runner));
  const takers = preferred.length > 0 ? preferred : able;
  if (takers.length > 1) throw invalid(`Several nodes take ${quote(command)}. Name one: ${namesOf(takers)}.`);
  const run = takers[0] && commandOf(takers[0], command);
  if (run) return run(args);

  const down = named.find(({ node, spec }) => !node && (id !== undefined || spec.commands?.includes(command)));
  if (down) {
    const why = down.failure?.message ?? `The node ${quote(down.spec.id)} is waiting for its input.`;
    throw new FramewireError('SOURCE_LOST', `${why} Try again when it is open.`);
  }
  const subject = id === undefined ? 'No node takes' : `The node ${quote(id)} does not take`;
  const taker = TAKERS.get(command);
  throw invalid(
    `${subject} ${quote(command)}. ${taker ? `That needs ${taker}.` : 'The status lists what each takes.'}`,
  );
}
