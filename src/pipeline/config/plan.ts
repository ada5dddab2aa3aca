// From a configuration to the nodes that it describes, with every rule that spans nodes checked.
import { asError, codeOf, present } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { CODEC_NAMES } from '../../codec/packet.js';
import type { AccessOptions } from '../../ipc/access.js';
import { summarize } from '../../media/description.js';
import type { NodeDefinition } from '../custom-node.js';
import type { NodeSpec } from '../node.js';
import { accessOf, build, type Built, type Forecast } from './build.js';
import { type Path, type Problem, report } from './document.js';
import { loadTree } from './files.js';
import { type Folders, Places } from './places.js';
import { didYouMean } from './suggest.js';
import { type NodeConfig, validate, type Validated } from './validate.js';

export interface PlanOptions extends Folders {
  /** Node types of the program's own, by the names that a `custom` node gives as its `module`. */
  modules?: Readonly<Record<string, NodeDefinition>>;
}

export interface PlannedNode {
  readonly id: string;
  /** With defaults, absolute paths, and one spelling for each value. */
  readonly config: NodeConfig;
  readonly inputs: readonly string[];
  /** What it will give, in words. Undefined for an output. */
  readonly gives: string | undefined;
  readonly spec: NodeSpec;
}

export interface Plan {
  /** Each after its inputs. */
  readonly nodes: readonly PlannedNode[];
  readonly control: { config: Validated['control'] & { path: string }; access: AccessOptions; named: boolean };
  readonly warnings: readonly string[];
}

type Nodes = ReadonlyMap<string, NodeConfig>;

function references(config: NodeConfig): { key: Path; id: string }[] {
  const streams = Object.entries(('streams' in config ? config.streams : undefined) ?? {});
  const input = 'input' in config && config.input !== undefined ? [{ key: ['input'], id: config.input }] : [];
  return [...input, ...streams.map(([name, id]) => ({ key: ['streams', name], id }))];
}

function inOrder(nodes: Nodes, problems: Problem[]): string[] {
  const done = new Set<string>();
  const visit = (id: string, trail: readonly string[]): void => {
    if (done.has(id)) return;
    for (const { key, id: input } of references(present(nodes.get(id)))) {
      const [path, here] = [
        ['nodes', id, ...key],
        [...trail, id],
      ];
      if (!nodes.has(input)) {
        const hint = didYouMean(input, [...nodes.keys()]) || ` The nodes are: ${[...nodes.keys()].join(', ')}.`;
        problems.push({ path, message: `There is no node ${quote(input)}.${hint}` });
      } else if (here.includes(input)) {
        const cycle = [...here.slice(here.indexOf(input)), input].toReversed().join(' -> ');
        problems.push({ path, message: `These nodes form a cycle: ${cycle}. Feed one of them from a source.` });
      } else visit(input, here);
    }
    done.add(id);
  };
  for (const id of nodes.keys()) visit(id, []);
  return [...done];
}

function inWords({ picture, coding }: Forecast): string {
  if (picture) return summarize(picture);
  if (coding === undefined) return 'what is negotiated';
  return coding === 'raw' ? 'raw frames' : CODEC_NAMES[coding];
}

/** `source` is a file, a profile's name, or the configuration itself. `control` tells where commands are taken. */
export async function makePlan(
  source: string | object,
  options: PlanOptions = {},
  control: () => string | undefined = () => undefined,
): Promise<Plan> {
  const { tree: given, folder } = await loadTree(source);
  const { tree, nodes, control: controlConfig } = validate(given);
  const { modules = {} } = options;
  const places = new Places(folder, options, Object.keys(modules));
  const problems: Problem[] = [];
  const order = inOrder(nodes, problems);
  if (problems.length > 0) throw report(tree, problems);

  const controlPath = places.socket(controlConfig.path, 'control');
  let access: AccessOptions = {};
  try {
    access = accessOf(controlPath, controlConfig);
  } catch (error) {
    problems.push({ path: ['control'], message: asError(error).message });
  }

  const built = new Map<string, Built>();
  const claims = new Map([[controlPath, 'The control socket']]);
  const planned: PlannedNode[] = [];
  for (const id of order) {
    const config = places.absolute(present(nodes.get(id)));
    const inputs = references(config);
    const complain = (key: Path, message: string): void => void problems.push({ path: ['nodes', id, ...key], message });
    for (const { key, id: name } of inputs.filter((each) => built.has(each.id) && !built.get(each.id)?.gives)) {
      complain(key, `${quote(name)} is an output, and gives no frames to ${quote(id)}. Name the node that feeds it.`);
    }
    if (!inputs.every((each) => built.get(each.id)?.gives)) continue;

    const input = 'input' in config ? config.input : undefined;
    const forecast = built.get(input ?? '')?.gives ?? {};
    let key: Path = [];
    const mismatch = (needs: string, remedy: string): never => {
      key = ['input'];
      throw new Error(`${quote(id)} needs ${needs}, but ${quote(input)} gives ${inWords(forecast)}. ${remedy}`);
    };
    try {
      const made = await build(config, { input: forecast, modules, control, mismatch });
      built.set(id, made);
      for (const [name, claim] of Object.entries(made.claims ?? {})) {
        if (claim === undefined) continue;
        const other = claims.get(claim);
        const remedy = config.type === 'source' ? 'One source can feed any number of nodes.' : 'Give each its own.';
        if (other) complain([name], `${other} has ${claim} already. ${remedy}`);
        claims.set(claim, `The node ${quote(id)}`);
      }
      const spec = { ...made.node, id, input, key: JSON.stringify(config) };
      planned.push({
        id,
        config,
        spec,
        inputs: inputs.map((each) => each.id),
        gives: made.gives && inWords(made.gives),
      });
    } catch (error) {
      const aboutPicture =
        forecast.picture && (codeOf(error) === 'FORMAT_UNSUPPORTED' || /\bcrop\b/.test(String(error)));
      const context = aboutPicture ? `${quote(input)} gives ${inWords(forecast)} to ${quote(id)}. ` : '';
      complain(key, context + asError(error).message);
    }
  }
  if (problems.length > 0) throw report(tree, problems);

  const unused = planned.filter(({ id, gives }) => gives && !planned.some(({ inputs }) => inputs.includes(id)));
  return {
    nodes: planned,
    control: {
      config: { ...controlConfig, path: controlPath },
      access,
      named: (controlConfig.path ?? options.socketDir) !== undefined,
    },
    warnings: unused.map(({ id }) => `Nothing takes the frames of ${quote(id)}. Give an output that as its input.`),
  };
}
