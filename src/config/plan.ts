// From a configuration to the nodes that it describes, with every rule that spans nodes checked. It opens nothing.
import { resolve } from 'node:path';
import { asError, codeOf, invalid, assertDefined } from '../base/errors.js';
import { HIDDEN, redact } from '../base/secrets.js';
import { didYouMean } from '../base/suggest.js';
import { quote } from '../base/text.js';
import { CODEC_NAMES } from '../codec/packet.js';
import type { AccessOptions } from '../ipc/access.js';
import { summarize } from '../media/description.js';
import { checkedAccess } from '../nodes/toolkit/common-keys.js';
import type { NodeDefinition } from '../nodes/custom/definition.js';
import type { StaticCaps, NodePlan } from '../nodes/toolkit/descriptor.js';
import { object, type Path, type Problem, type ReadContext } from '../nodes/toolkit/keys.js';
import { type Folders, Places } from '../nodes/toolkit/places.js';
import type { NodeSpec } from '../pipeline/node.js';
import { report, type Tree, treeOf } from './document.js';
import { CONTROL_KEYS } from './schema.js';
import { inputsOf, type Reference, references, type ValidNode } from './valid-node.js';
import { validate, type Validated } from './validate.js';

export interface PlanOptions extends Folders {
  /** Node types of the program's own, by the names that a `custom` node gives as its `module`. */
  modules?: Readonly<Record<string, NodeDefinition>>;
}

export interface PlannedNode {
  readonly id: string;
  /** With defaults, absolute paths, and one spelling for each value. */
  readonly config: { readonly type: string } & Readonly<Record<string, unknown>>;
  /** Every node that it reads. */
  readonly inputs: readonly string[];
  /** The devices of the sources that lead to it. */
  readonly devices: readonly string[];
  /** What it will give, in words. Undefined for an output. */
  readonly gives: string | undefined;
  readonly spec: NodeSpec & { readonly behaviour: NodePlan };
}

export interface Plan {
  /** Each after its inputs. */
  readonly nodes: readonly PlannedNode[];
  /** `named` is false where the path is only the default. */
  readonly control: { config: { path: string }; access: AccessOptions; named: boolean };
  readonly warnings: readonly string[];
}

export interface Planning {
  /** Where commands are taken. */
  readonly control?: () => string | undefined;
  /** Nodes that are as they were in this plan, with the same inputs, are not made again. */
  readonly previous?: Plan;
  /** The plan that is in force, which a later reload replaces. */
  readonly current?: () => Plan | undefined;
  /** What to check on this machine as well: the nodes' disks, or the disks and the files of passwords and keys. */
  readonly verify?: 'disks' | 'secrets';
}

function inOrder(nodes: Validated['nodes'], problems: Problem[]): string[] {
  const done = new Set<string>();
  const visit = (id: string, trail: readonly string[]): void => {
    if (done.has(id)) return;
    const here = [...trail, id];
    for (const { key, id: input } of references(assertDefined(nodes.get(id)))) {
      const path = ['nodes', id, ...key];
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

function inWords({ picture, coding }: StaticCaps): string {
  if (picture) return summarize(picture);
  if (coding === undefined) return 'what is negotiated';
  return coding === 'raw' ? 'raw frames' : coding === 'results' ? coding : CODEC_NAMES[coding];
}

/** A webhook's path is often its secret. */
function withoutSecrets(value: string, mayBeWebhook: boolean): string {
  const text = redact(value, true);
  if (!mayBeWebhook || !/^\s*https?:/i.test(text)) return text;
  return text.replace(/^([^/]*\/\/[^/?#]*)[/?#].+/s, `$1/${HIDDEN}`);
}

function fingerprintOf({ descriptor }: ValidNode, config: object): NonNullable<NodeSpec['fingerprint']> {
  const fixed = Object.entries(config).filter(([name]) => !descriptor.keys[name]?.live);
  return { all: JSON.stringify(config), fixed: JSON.stringify(fixed) };
}

class Planner {
  readonly planned = new Map<string, PlannedNode>();
  readonly #problems: Problem[];
  readonly #places: Places | undefined;
  readonly #modules: Readonly<Record<string, unknown>>;
  readonly #control: () => string | undefined;
  readonly #previous: ReadonlyMap<string, PlannedNode>;
  readonly #planning: Planning;
  readonly #configuration: string | undefined;
  /** By what is claimed: who has it. */
  readonly claims = new Map<string, string>();

  /** Without `places`, paths stay as they are given. */
  constructor(
    problems: Problem[],
    places: Places | undefined,
    { modules = {} }: PlanOptions,
    planning: Planning,
    configuration?: string,
  ) {
    this.#planning = planning;
    this.#configuration = configuration;
    this.#problems = problems;
    this.#places = places;
    this.#modules = modules;
    this.#control = planning.control ?? (() => undefined);
    this.#previous = new Map(planning.previous?.nodes.map((node) => [node.id, node]));
  }

  async add(id: string, given: ValidNode): Promise<void> {
    const shape = object(given.descriptor.keys);
    const node = { ...given, settings: this.#places ? shape.locate(given.settings, this.#places) : given.settings };
    const used = references(node);
    const isOutput = (name: string): boolean => this.planned.has(name) && !this.planned.get(name)?.gives;
    for (const { key, id: name } of used.filter((each) => isOutput(each.id))) {
      this.#complain(
        id,
        key,
        `${quote(name)} is an output, and gives no frames to ${quote(id)}. Name the node that feeds it.`,
      );
    }
    if (!used.every((each) => this.planned.get(each.id)?.gives)) return;

    const config = { type: node.type, ...shape.show(node.settings) };
    const fingerprint = fingerprintOf(node, config);
    const old = this.#previous.get(id);
    const isUnchanged = ({ id: name }: Reference): boolean => this.planned.get(name) === this.#previous.get(name);
    const planned =
      old?.spec.fingerprint?.all === fingerprint.all && used.every(isUnchanged)
        ? old
        : await this.#make(id, node, config, fingerprint);
    if (!planned) return;
    this.planned.set(id, planned);
    for (const [name, claim] of Object.entries(planned.spec.behaviour.claims ?? {})) {
      if (claim === undefined) continue;
      const other = this.claims.get(claim);
      const remedy = node.type === 'source' ? 'One source can feed any number of nodes.' : 'Give each its own.';
      if (other) this.#complain(id, [name], `${other} has ${claim} already. ${remedy}`);
      this.claims.set(claim, `The node ${quote(id)}`);
    }
  }

  async #make(
    id: string,
    node: ValidNode,
    config: PlannedNode['config'],
    fingerprint: NodeSpec['fingerprint'],
  ): Promise<PlannedNode | undefined> {
    const { type, descriptor, settings } = node;
    const inputs = inputsOf(node);
    const [first] = Object.values(inputs);
    const input = this.planned.get(first ?? '')?.spec.behaviour.gives ?? {};
    const own = type === 'source' ? [redact((config['device'] as string | undefined) ?? '', true)] : [];
    const upstream = Object.values(inputs).flatMap((name) => this.planned.get(name)?.devices ?? []);
    const devices = [...new Set([...own, ...upstream])];
    const { current, verify } = this.#planning;
    const old = this.#previous.get(id)?.spec;
    let key: Path = [];
    const mismatch = (needs: string, remedy: string): never => {
      key = ['input'];
      throw invalid(`${quote(id)} needs ${needs}, but ${quote(first)} gives ${inWords(input)}. ${remedy}`);
    };
    const requireResults = (path: Path, name: string): StaticCaps => {
      const gives = this.planned.get(name)?.spec.behaviour.gives ?? {};
      if ((gives.coding ?? 'results') === 'results') return gives;
      key = path;
      throw invalid(
        `${quote(id)} needs results, but ${quote(name)} gives ${inWords(gives)}. Name a detect or a motion node.`,
      );
    };
    try {
      const behaviour = await descriptor.create(settings, {
        id,
        input,
        modules: this.#modules,
        control: this.#control,
        configuration: this.#configuration,
        devices: () => (current?.()?.nodes.find((each) => each.id === id)?.devices ?? devices).join(' '),
        previous: old?.type === type ? (old.settings as ValidNode['settings']) : undefined,
        mismatch,
        requireResults,
      });
      if (verify) await behaviour.verify?.();
      if (verify === 'secrets') await behaviour.readSecrets?.();
      const { commands, traits } = descriptor;
      const spec = { id, type, inputs, behaviour, settings, fingerprint, commands, traits };
      const gives = behaviour.gives && inWords(behaviour.gives);
      // The fingerprint has a URL's password, so that a reload applies a new one. Nothing that is shown has.
      const hidden = Object.entries(config).map(([name, value]) => [
        name,
        typeof value === 'string' ? withoutSecrets(value, type === 'notify') : value,
      ]);
      return {
        id,
        config: Object.fromEntries(hidden) as typeof config,
        spec,
        gives,
        devices,
        inputs: [...new Set(references(node).map((each) => each.id))],
      };
    } catch (error) {
      const aboutPicture = input.picture && (codeOf(error) === 'FORMAT_UNSUPPORTED' || /\bcrop\b/.test(String(error)));
      const context = aboutPicture ? `${quote(first)} gives ${inWords(input)} to ${quote(id)}. ` : '';
      this.#complain(id, key, context + asError(error).message, error);
      return undefined;
    }
  }

  #complain(id: string, key: Path, message: string, cause?: unknown): void {
    this.#problems.push({ path: ['nodes', id, ...key], message, cause });
  }
}

/** `fail` makes the error for the problems that were found. */
async function planTree(
  { tree: root, builtIn }: { tree: Tree; builtIn?: Tree },
  reader: ReadContext,
  planner: Planner,
  places: Places,
  fail: (tree: Tree) => Error,
): Promise<Plan> {
  const { problems } = reader;
  const { tree, nodes, control } = await validate(root, reader, builtIn);
  if (problems.length === 0 && [...nodes.values()].some(({ type }) => type === 'mask')) {
    (await import('./mask-rules.js')).checkMasks(nodes, places, problems);
  }
  const order = problems.length > 0 ? [] : inOrder(nodes, problems);
  if (problems.length > 0) throw fail(tree);

  const shape = object(CONTROL_KEYS);
  const path = shape.locate(control, places).path ?? places.defaultSocket('control');
  let access: AccessOptions = {};
  try {
    if (!reader.verbatim) access = checkedAccess(path, control);
  } catch (error) {
    problems.push({ path: Object.keys(control).length > 0 ? ['control'] : [], message: asError(error).message });
  }
  if (!reader.verbatim) planner.claims.set(path, 'The control socket');
  for (const id of order) await planner.add(id, assertDefined(nodes.get(id)));
  if (problems.length > 0) throw fail(tree);

  const planned = [...planner.planned.values()];
  const taken = new Set(planned.flatMap(({ inputs }) => inputs));
  const unused = planned.filter(({ id, gives, spec }) => gives && !taken.has(id) && !spec.behaviour.hasOutlets);
  return {
    nodes: planned,
    control: {
      config: { ...shape.show(control), path },
      access,
      named: (control.path ?? places.folders.socketDir) !== undefined,
    },
    warnings: unused.map(({ id }) => `Nothing takes the frames of ${quote(id)}. Give an output that as its input.`),
  };
}

/** `source` is a file, a profile's name, or the configuration itself. */
export async function makePlan(
  source: string | object,
  options: PlanOptions = {},
  planning: Planning = {},
): Promise<Plan> {
  const loaded = await (await import('./files.js')).loadTree(source);
  const places = new Places(loaded.folder, options, Object.keys(options.modules ?? {}));
  const problems: Problem[] = [];
  const planner = new Planner(
    problems,
    places,
    options,
    planning,
    loaded.file ?? (options.socketDir && resolve(options.socketDir)),
  );
  return planTree(loaded, { problems }, planner, places, (tree) => report(tree, problems));
}

/**
 * For the configuration that a command has made of its flags. Its errors speak of no file and keep their own codes.
 * Paths stay as the user typed them, unless they are to be `absolute`.
 */
export function planCommand(config: object, planning: Planning, absolute = false): Promise<Plan> {
  const problems: Problem[] = [];
  const places = new Places(process.cwd());
  const planner = new Planner(problems, absolute ? places : undefined, {}, planning);
  const fail = (): Error => (problems[0]?.cause ? asError(problems[0].cause) : invalid(problems[0]?.message ?? ''));
  return planTree({ tree: treeOf(config) }, { problems, verbatim: true }, planner, places, fail);
}
