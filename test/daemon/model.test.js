// Drives random graphs through reloads, failures, hangs and demand. FRAMEWIRE_MODEL_SEED and FRAMEWIRE_MODEL_RUNS widen it.
import fc from 'fast-check';
import { defineNode, Graph } from 'framewire/graph';
import { expect, test } from 'vitest';
import { descriptorCount, eventually, scratch } from '../support/processes.js';
import { custom, manualSource, never } from './nodes.js';

const { FRAMEWIRE_MODEL_SEED: seed = 14, FRAMEWIRE_MODEL_RUNS: runs = 40 } = process.env;
const TIMEOUTS = {
  open: 400,
  close: 30,
  abandon: 10,
  untrusted: 20,
  others: 50,
  flush: 20,
  firstRetry: 2,
  lastRetry: 10,
};
const ACTIONS = [
  'add source',
  'add filter',
  'add sink',
  'add sink',
  'remove',
  'change',
  'rewire',
  'throw',
  'fail',
  'demand',
  'hang in close',
  'fail to open',
];

/** What the graph should be, and what its nodes have seen. */
class World {
  /** By id, each after its input. */
  nodes = new Map();
  /** By id: the present opening of a filter or a sink. */
  live = new Map();
  opened = 0;
  closed = 0;
  source = manualSource();
  #next = 0;

  modules = { source: this.source.definition, filter: this.#define(true), sink: this.#define(false) };

  #define(gives) {
    return defineNode({
      takes: 'raw',
      gives,
      open: (context) => {
        const model = this.nodes.get(context.id);
        if (model?.failsToOpen) {
          model.failsToOpen = false;
          throw new Error('Not yet');
        }
        const opening = { context, seen: [], wants: true };
        this.live.set(context.id, opening);
        this.opened++;
        return {
          description: gives ? context.input : undefined,
          frame(frame) {
            if (opening.throws) throw new Error('Broken');
            opening.seen.push(frame.sourceSequence);
            if (gives) context.emit(frame);
          },
          close: () => (this.closed++, opening.hangs ? never() : undefined),
        };
      },
    });
  }

  add(module, input) {
    this.nodes.set(`n${this.#next++}`, { module, input, version: 0 });
  }

  /** A node and all that it feeds. */
  branch(id) {
    return [id, ...[...this.nodes].filter(([, { input }]) => input === id).flatMap(([next]) => this.branch(next))];
  }

  wanted(id) {
    return this.branch(id).some((each) => this.nodes.get(each).module === 'sink' && this.live.get(each)?.wants);
  }

  get config() {
    const node = ({ module, input, version }) => custom(module, input, { options: { version } });
    return { nodes: Object.fromEntries([...this.nodes].map(([id, model]) => [id, node(model)])) };
  }
}

/** Returns the node that it has disturbed, if any. */
async function act(world, graph, [action, first, second]) {
  const pick = (number, ...modules) => {
    const ids = [...world.nodes.keys()].filter((id) => modules.includes(world.nodes.get(id).module));
    return ids[number % ids.length];
  };
  const [worker, anyone, giver] = [
    pick(first, 'filter', 'sink'),
    pick(first, 'source', 'filter', 'sink'),
    pick(second, 'source', 'filter'),
  ];
  const opening = world.live.get(worker);
  const reload = (touched) => graph.reload(world.config).then(() => touched);
  if (action.startsWith('add'))
    return (world.add(action.slice(4), action === 'add source' ? undefined : giver), reload());
  if (action === 'change') return (world.nodes.get(anyone).version++, reload(anyone));
  if (action === 'remove' && anyone !== 'n0')
    return (world.branch(anyone).forEach((id) => world.nodes.delete(id)), reload());
  if (!opening) return undefined;
  if (action === 'rewire' && !world.branch(worker).includes(giver))
    return ((world.nodes.get(worker).input = giver), reload(worker));
  if (action === 'fail') return (opening.context.end(new Error('Failed')), worker);
  if (action === 'throw' && world.wanted(worker)) return ((opening.throws = true), worker);
  if (action === 'hang in close') opening.hangs = true;
  if (action === 'fail to open') world.nodes.get(worker).failsToOpen = true;
  if (action === 'demand' && world.nodes.get(worker).module === 'sink')
    opening.context.demand((opening.wants = !opening.wants));
  return undefined;
}

async function drive(steps, directory) {
  const world = new World();
  world.add('source');
  world.add('sink', 'n0');
  const graph = await Graph.open(world.config, { socketDir: directory, modules: world.modules, timeouts: TIMEOUTS });
  const running = graph.run();
  let number = 0;
  const sinks = () =>
    [...world.nodes].filter(([id, { module }]) => module === 'sink' && world.live.get(id)?.wants).map(([id]) => id);
  /** Has every source give a frame, and lets it go through. */
  async function give() {
    number++;
    for (const [id, { module }] of world.nodes) {
      if (module === 'source')
        await world.source.outputs
          .get(id)
          ?.give({ sourceSequence: number })
          .catch(() => undefined);
    }
    await new Promise(setImmediate);
  }
  try {
    for (const step of steps) {
      const before = new Map(
        sinks().map((id) => [id, { opening: world.live.get(id), from: world.live.get(id).seen.length }]),
      );
      const first = number + 1;
      // Frames flow in the middle of the action too.
      const [touched] = await Promise.all([act(world, graph, step), give()]);
      await eventually(async () => {
        await give();
        const states = graph.status().map(({ id, state }) => [id, state]);
        const truth = [...world.nodes].map(([id, { module }]) => [
          id,
          module === 'source' || world.live.has(id) ? (world.wanted(id) ? 'running' : 'idle') : 'open',
        ]);
        expect(Object.fromEntries(states)).toEqual(Object.fromEntries(truth));
        for (const id of sinks()) expect(world.live.get(id).seen.at(-1)).toBe(number);
      });
      const disturbed = touched && world.nodes.has(touched) ? world.branch(touched) : [];
      for (const [id, { opening, from }] of before) {
        if (!sinks().includes(id) || disturbed.includes(id)) continue;
        expect(world.live.get(id)).toBe(opening);
        expect(opening.seen.slice(from)).toEqual(
          Array.from({ length: number - first + 1 }, (_, index) => first + index),
        );
      }
    }
  } finally {
    await graph.close();
    await running;
  }
  expect(world.closed).toBe(world.opened);
}

test('untouched branches lose no frame, every state is true once things settle, and nothing leaks', async () => {
  const directory = scratch();
  await drive([], directory);
  const descriptors = descriptorCount();
  const step = fc.tuple(fc.constantFrom(...ACTIONS), fc.nat(99), fc.nat(99));
  const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 30 }), (steps) =>
    drive(steps, directory),
  );
  await fc.assert(property, { seed: Number(seed), numRuns: Number(runs) });
  await eventually(() => expect(descriptorCount()).toBeLessThanOrEqual(descriptors));
});
