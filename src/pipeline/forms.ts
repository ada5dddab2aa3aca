// Negotiation along an edge: which vertex has a node's stream in the form that is wanted, or which one to add.
import { codecOf } from '../codec/packet.js';
import type { StreamDescription } from '../media/description.js';
import { framesPerSecond } from '../media/time.js';
import type { Form, NodeSpec } from './node.js';
import type { Vertex } from './vertex.js';

/** For an encoder that nobody has configured: about 6 Mbit/s at 1080p30. */
const BITS_PER_PIXEL = 0.1;
const [MIN_BITRATE, MAX_BITRATE] = [500_000, 25_000_000];

const CODECS_OF: Record<Form, readonly (string | undefined)[]> = {
  raw: [undefined],
  jpeg: ['mjpeg'],
  h264: ['h264'],
  video: ['h264', 'h265'],
};

const nodes = (): Promise<typeof import('./codec-nodes.js')> => import('./codec-nodes.js');

export interface Network {
  /** The vertex that feeds this one. */
  before(vertex: Vertex): Vertex | undefined;
  /** The configured vertices that this one feeds. */
  after(vertex: Vertex): Vertex[];
  /** The vertex of that id, which is added if it is not there. */
  ensure(spec: NodeSpec): Vertex;
}

export function isInForm({ format }: StreamDescription, form: Form): boolean {
  return CODECS_OF[form].includes(codecOf(format));
}

/** A decoder that starts late needs the parameter sets, which tidying repeats. */
export const decoderTakes = ({ interFrame }: StreamDescription): 'direct' | undefined =>
  interFrame ? undefined : 'direct';

function sameSize(a: StreamDescription | undefined, b: StreamDescription | undefined): boolean {
  return a !== undefined && a.width === b?.width && a.height === b.height;
}

function encoderFor(input: string, form: Form): NodeSpec {
  return {
    ...{ id: `${input}.${form === 'jpeg' ? 'jpeg' : 'h264'}`, type: 'encode', input },
    async open(context) {
      const { width = 0, height = 0, rate } = context.input ?? {};
      const wanted = width * height * (rate ? framesPerSecond(rate) : 30) * BITS_PER_PIXEL;
      const bitrate = Math.round(Math.min(MAX_BITRATE, Math.max(MIN_BITRATE, wanted)));
      const even = { x: 0, y: 0, width: width - (width % 2), height: height - (height % 2) };
      const crop = width % 2 || height % 2 ? even : undefined;
      return (await nodes()).openEncode(form === 'jpeg' ? { codec: 'mjpeg' } : { bitrate, crop }, context);
    },
  };
}

/** Without a `form`, the stream as it is. The vertex that is returned may not be open yet. */
export function vertexInForm(network: Network, vertex: Vertex, form: Form | undefined): Vertex {
  const { description } = vertex.outlet;
  const { id, type } = vertex.spec;
  if (!description) return vertex;
  if (!form || isInForm(description, form)) {
    if (type !== 'source' || !description.compressed) return vertex;
    const open: NodeSpec['open'] = async (context) => (await nodes()).openTidy(context);
    return network.ensure({ id: `${id}.tidy`, type: 'tidy', input: id, open });
  }
  if (form === 'raw') {
    const before = type === 'encode' ? network.before(vertex) : undefined;
    if (before && sameSize(before.outlet.description, description)) return before;
    const open: NodeSpec['open'] = async (context) => (await nodes()).openDecode({}, context);
    return (
      network.after(vertex).find(({ spec, elided }) => spec.type === 'decode' && !elided) ??
      network.ensure({ id: `${id}.raw`, type: 'decode', input: id, takes: decoderTakes, open })
    );
  }
  // A camera's own JPEG or H.264 is better than encoding again what was decoded from it.
  const coded = type === 'decode' ? network.before(vertex) : undefined;
  if (coded?.outlet.description && isInForm(coded.outlet.description, form)) return vertexInForm(network, coded, form);
  const raw = vertexInForm(network, vertex, 'raw');
  const fits = ({ spec, outlet: { description: given } }: Vertex): boolean =>
    spec.type === 'encode' && given !== undefined && isInForm(given, form) && sameSize(given, description);
  return network.after(raw).find(fits) ?? network.ensure(encoderFor(raw.spec.id, form));
}
