// Negotiation along a link: which node has a stream with the caps that are wanted, or which one to add.
import { assertDefined } from '../base/errors.js';
import type { Reduction } from '../codec/decoded.js';
import { codecOf } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';
import { isResults } from '../media/results.js';
import { type Caps, INPUT, type NodeBehaviour, type NodeSpec, type ShrunkCaps, type Trait } from './node.js';
import type { NodeRunner } from './runner.js';

/** The nodes that negotiation may add. */
export type Converters = Readonly<
  Record<'tidy' | 'decode' | 'jpeg' | 'h264', (reduction?: Reduction) => NodeBehaviour>
>;

export interface Neighbours {
  readonly converters: Converters;
  /** The node that feeds this one. */
  before(runner: NodeRunner): NodeRunner | undefined;
  /** The configured nodes that this one feeds. */
  after(runner: NodeRunner): NodeRunner[];
  find(id: string): NodeRunner | undefined;
  /** The node of that id, which is added if it is not there. */
  ensure(id: string, make: () => NodeSpec): NodeRunner;
}

const TRAITS = { tidy: ['passesOn'], decode: ['decodes'], jpeg: ['encodes'], h264: ['encodes'] } as const;

/** The ends of the ids of added decoders, from the largest picture to the smallest. */
const DECODERS = new Map<Reduction, string>([
  [1, 'raw'],
  [2, 'half'],
  [4, 'quarter'],
  [8, 'eighth'],
]);

const has = ({ spec }: NodeRunner, trait: Trait): boolean => spec.traits?.includes(trait) === true;

const CODECS_OF = { jpeg: ['mjpeg'], h264: ['h264'], video: ['h264', 'h265'] };

function meets(description: StreamDescription, caps: Exclude<Caps, 'direct'>): boolean {
  // No codec makes anything else of results. A node that needs pictures says so as it opens.
  if (caps === 'any' || isResults(description)) return true;
  return caps === 'raw' ? !description.compressed : CODECS_OF[caps].includes(codecOf(description.format) ?? '');
}

function sameSize(a: StreamDescription | undefined, b: StreamDescription | undefined): boolean {
  return a !== undefined && a.width === b?.width && a.height === b.height;
}

/** The node that is returned may not be open yet. */
export function negotiate(topology: Neighbours, runner: NodeRunner, wanted: Caps | ShrunkCaps): NodeRunner {
  const caps = typeof wanted === 'string' ? wanted : 'raw';
  const { description, parsed } = runner.pad;
  if (!description || caps === 'direct') return runner;
  const add = (
    to: NodeRunner,
    suffix: string,
    type: string,
    converter: keyof Converters,
    reduction?: Reduction,
  ): NodeRunner => {
    const id = `${to.spec.id}.${suffix}`;
    return topology.ensure(id, () => ({
      id,
      type,
      traits: TRAITS[converter],
      inputs: { [INPUT]: to.spec.id },
      behaviour: topology.converters[converter](reduction),
    }));
  };
  if (meets(description, caps)) {
    return parsed || !codecOf(description.format) ? runner : add(runner, 'tidy', 'tidy', 'tidy');
  }

  if (caps === 'raw') {
    const before = has(runner, 'encodes') ? topology.before(runner) : undefined;
    if (before && sameSize(before.pad.description, description)) return before;
    const decoder = topology.after(runner).find((next) => has(next, 'decodes') && !next.bypass);
    if (decoder) return decoder;
    // Readers share the decoder of the largest picture that any of them needs.
    const most = typeof wanted === 'object' && codecOf(description.format) === 'mjpeg' ? wanted.reduction : 1;
    const [reduction, suffix] = assertDefined(
      [...DECODERS].find(([by, name]) => by === most || topology.find(`${runner.spec.id}.${name}`)),
    );
    return add(runner, suffix, 'decode', 'decode', reduction);
  }
  // A camera's own JPEG or H.264 is better than encoding again what was decoded from it.
  const coded = has(runner, 'decodes') ? topology.before(runner) : undefined;
  if (coded?.pad.description && meets(coded.pad.description, caps)) return negotiate(topology, coded, caps);
  const raw = negotiate(topology, runner, 'raw');
  const fits = (next: NodeRunner, given = next.pad.description): boolean =>
    has(next, 'encodes') && given !== undefined && meets(given, caps) && sameSize(given, description);
  const codec = caps === 'jpeg' ? 'jpeg' : 'h264';
  return topology.after(raw).find((next) => fits(next)) ?? add(raw, codec, 'encode', codec);
}
