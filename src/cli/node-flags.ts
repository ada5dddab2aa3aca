// Gives a command the flags that a node type's descriptor lists, and turns their values into a node of a configuration.
import type { Command } from 'commander';
import { invalid, assertDefined } from '../base/errors.js';
import type { Flag, NodeDescriptor } from '../nodes/toolkit/descriptor.js';
import type { Field, Problem } from '../nodes/toolkit/keys.js';
import { Option } from './commander.js';
import { parsed } from './flags.js';

/** Values as a configuration has them. */
export type NodeValues = Record<string, unknown>;
type Described = Pick<NodeDescriptor, 'keys'> & { readonly flags?: readonly Flag[] };

function parserFor({ parse, list, spread }: Flag, field: Field): (text: string, previous: unknown) => unknown {
  return parsed((text, previous) => {
    const items = list === 'commas' ? text.split(',') : [text];
    const value = parse ? parse(text, previous as never) : list ? [...((previous ?? []) as string[]), ...items] : text;
    const problems: Problem[] = [];
    if (!spread) field.read(value, [], { problems, verbatim: true });
    // Commander shows the value itself.
    if (problems[0]) throw problems[0].cause instanceof Error ? problems[0].cause : invalid(problems[0].message);
    return value;
  });
}

/** `changes` are by key. They alter a flag for this command, or with null leave it out. */
export function addNodeFlags(
  command: Command,
  { keys, flags = [] }: Described,
  changes: Record<string, Partial<Flag> | null> = {},
): void {
  for (const usual of flags.filter(({ key }) => changes[key] !== null)) {
    const flag = { ...usual, ...changes[usual.key] };
    const field = assertDefined(keys[flag.key]);
    const option = new Option(flag.flag, flag.help).helpGroup(flag.group).default(flag.initial);
    option.makeOptionMandatory(flag.mandatory ?? false).conflicts(flag.conflicts ?? []);
    if (flag.choices) option.choices((field.schema['enum'] as unknown[]).map(String));
    else if (option.required) option.argParser(parserFor(flag, field));
    command.addOption(option);
  }
}

/** The keys that the user's flags set. `given` is what commander has parsed. */
export function valuesOf({ flags = [] }: Described, given: object): NodeValues {
  const entries = flags.flatMap(({ flag, key, spread }): [string, unknown][] => {
    const value = (given as NodeValues)[new Option(flag).attributeName()];
    if (value === undefined) return [];
    return spread ? Object.entries(value as NodeValues) : [[key, value]];
  });
  return Object.fromEntries(entries);
}
