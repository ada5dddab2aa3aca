import { checkChoice } from '../../base/check.js';
import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Caps } from '../../pipeline/node.js';
import { defineType } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key, required } from '../toolkit/keys.js';
import { openCustom } from './custom-node.js';
import { type NodeDefinition, TAKES } from './definition.js';
import { hasChanged, loadDefinition } from './loading.js';

const MAX_INPUTS = 32;

/** What the definition needs of each input. */
function capsOf({ takes, inputs }: NodeDefinition, names: readonly string[]): Map<string, Caps> {
  const check = (given: unknown): (typeof TAKES)[number] => checkChoice('"takes" in the definition', given, TAKES);
  const named = inputs ? new Map(Object.entries(inputs)) : undefined;
  if (named && (named.size !== names.length || names.some((name) => !named.has(name)))) {
    throw invalid(
      `This node has the inputs ${[...named.keys()].map(quote).join(', ')}. Give it just those, under inputs.`,
    );
  }
  if (!named && (check(takes) === 'nothing') !== (names.length === 0)) {
    throw invalid(
      names.length > 0 ? 'This node takes no frames. Leave out input.' : 'This node takes frames. Give it an input.',
    );
  }
  return new Map(
    names.map((name) => {
      const caps = check(named?.get(name) ?? takes);
      return [name, caps === 'nothing' || caps === 'results' ? 'any' : caps];
    }),
  );
}

export default defineType({
  about: 'A node of your own.',
  traits: ['shares', 'reshapes'],
  keys: {
    input: key(field.nodeName, 'The node that feeds this one.'),
    inputs: key(dictionary(field.nodeName), 'Several nodes that feed it, by names of its own.'),
    module: required(
      field.path((given, places) => (places.modules.includes(given) ? given : places.file(given))),
      'A JavaScript file whose default export comes from defineNode.',
    ),
    mode: key(field.word(['queue', 'latest']), 'What it gets when it is slow: frames in order, or always the newest.'),
    tolerance: key(
      field.duration(60_000),
      'For a node that takes sets of frames: how far apart their captures may be.',
    ),
    options: key(dictionary(field.anything), "The node's own options."),
  },

  async create({ module, mode = 'queue', tolerance, options: given = {}, input, inputs }, { modules }) {
    if (input !== undefined && inputs) throw invalid('Give either input or inputs.');
    const names = input === undefined ? Object.keys(inputs ?? {}) : ['input'];
    if (names.length > MAX_INPUTS) throw invalid(`A node may have ${MAX_INPUTS} inputs.`);
    const own = Object.hasOwn(modules, module);
    const definition = (own ? modules[module] : await loadDefinition(module)) as NodeDefinition | undefined;
    if (typeof definition?.open !== 'function') {
      throw invalid('The module has no node. It needs: export default defineNode({ takes, open })');
    }
    const caps = capsOf(definition, names);
    const options = definition.options ? definition.options(given) : given;
    return {
      untrusted: true,
      takes: (_, name) => caps.get(name) ?? 'any',
      gives: definition.givesResults ? { coding: 'results' } : definition.gives ? {} : undefined,
      outdated: async () =>
        !own && (await hasChanged(module))
          ? `${quote(module)} has changed since it was loaded. Restart the daemon to run the new code.`
          : undefined,
      open: (context) => openCustom(definition, options, { mode, tolerance }, context),
    };
  },
});
