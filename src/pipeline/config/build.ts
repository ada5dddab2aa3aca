// Turns a node's settings into the node, and foretells what it will give. It opens nothing.
import { realpathSync } from 'node:fs';
import { extname } from 'node:path';
import type { z } from 'zod';
import { invalid } from '../../base/errors.js';
import * as values from '../../base/values.js';
import { DEFAULT_PICTURE } from '../../capture/source.js';
import { type Codec, CODEC_FORMATS, codecOf } from '../../codec/packet.js';
import {
  checkEncoderOptions,
  checkBackendOptions,
  type EncoderOptions,
  resolveSettings,
} from '../../codec/settings.js';
import { type AccessOptions, resolveAccess } from '../../ipc/access.js';
import { parseAddress } from '../../ipc/address.js';
import { describe, type PictureOptions, type StreamDescription } from '../../media/description.js';
import type { FrameRate } from '../../media/time.js';
import type { MemoryOptions } from '../../memory/frame-pool.js';
import { checkBudget } from '../../memory/pool.js';
import { parseSourceUrl } from '../../net/zmq/source-url.js';
import { checkRecordingNames, kindOfRecording } from '../../record/recorder.js';
import type { Keep } from '../../record/retention.js';
import { memoryFor } from '../chains.js';
import { customNode, loadDefinition, type NodeDefinition } from '../custom-node.js';
import { decoderTakes } from '../forms.js';
import { httpNode } from '../http-node.js';
import type { NodeType } from '../node.js';
import { clipPathFor, openRecording } from '../recording-node.js';
import { socketNode } from '../socket-node.js';
import { sourceNode } from '../source-node.js';
import { vslNode } from '../vsl-node.js';
import { zmqNode } from '../zmq-node.js';
import type { CONTROL, Settings } from './schema.js';
import type { NodeConfig } from './validate.js';

/** What can be known of a stream before any device opens. */
export interface Forecast {
  /** Undefined where only the device or the file can tell. */
  readonly coding?: Codec | 'raw';
  readonly picture?: StreamDescription;
  /** Whether it comes straight from a source, which is decoded for those that need raw frames. */
  readonly fromSource?: boolean;
}

export interface Built {
  readonly node: NodeType;
  /** Undefined for an output. */
  readonly gives?: Forecast;
  /** What no other node may use too, by the key that names it. */
  readonly claims?: Readonly<Record<string, string | undefined>>;
}

export interface Workshop {
  /** What the node's input gives. */
  readonly input: Forecast;
  readonly modules: Readonly<Record<string, NodeDefinition>>;
  readonly control: () => string | undefined;
  /** Says that the input gives what this node cannot take. */
  readonly mismatch: (needs: string, remedy: string) => never;
}

const codecNodes = (): Promise<typeof import('../codec-nodes.js')> => import('../codec-nodes.js');

function optional<T>(text: string | number | undefined, parse: (text: string) => T): T | undefined {
  return text === undefined ? undefined : parse(String(text));
}

const rateOf = (fps: string | number | undefined): number | FrameRate | undefined => optional(fps, values.parseRate);
const millisecondsOf = (text: string | undefined): number | undefined => optional(text, values.parseDuration);
const pictureOf = (picture: PictureOptions): StreamDescription => describe(picture, [], { kind: 'memfd' });

function keepOf(limits: readonly string[] | undefined): Keep | undefined {
  const parsed = limits?.map(values.parseKeep);
  const keep = parsed?.reduce<Keep>((all, limit) => ({ ...all, ...limit }), {});
  if (keep && Object.keys(keep).length !== parsed?.length)
    throw invalid('keep takes one age and one size. Remove one.');
  return parsed?.length ? keep : undefined;
}

function memoryOf({
  memory,
  budget,
  strideAlignment,
}: Pick<Settings<'decode'>, 'memory' | 'budget' | 'strideAlignment'>): MemoryOptions {
  const bytes = optional(budget, values.parseBytes);
  checkBudget(bytes);
  return { memory, budget: bytes, ...(strideAlignment === undefined ? {} : { strideAlignment }) };
}

/** Checks them against the socket too. */
export function accessOf(path: string, { mode, group, allowUids, allowGids }: z.output<typeof CONTROL>): AccessOptions {
  const options = { fileMode: optional(mode, values.parseFileMode), group, allowUids, allowGids };
  resolveAccess(options, parseAddress(path));
  return options;
}

function needRaw({ input, mismatch }: Workshop): void {
  if ((input.coding ?? 'raw') !== 'raw' && !input.fromSource) mismatch('raw frames', 'Put a decode node between them.');
}

function cameraOf(device: string | undefined): string | undefined {
  if (device === undefined) return 'the first camera';
  try {
    const real = realpathSync(device);
    return real.startsWith('/dev/') ? real : undefined;
  } catch {
    return device.startsWith('/dev/') ? device : undefined;
  }
}

function source(settings: Settings<'source'>): Built {
  const { device, format, controls, loop, frames, onDemand } = settings;
  if (device === 'test' && Object.keys(controls ?? {}).length > 0) {
    throw invalid('Only a camera has controls, and this source is the test pattern. Leave them out.');
  }
  if (device?.startsWith('zmq+')) parseSourceUrl(device);
  const asked = { ...optional(settings.resolution, values.parseResolution), format, fps: rateOf(settings.fps) };
  const stall = millisecondsOf(settings.stallTimeout);
  const timing = { linger: millisecondsOf(settings.linger), stallTimeout: stall === 0 ? Infinity : stall };
  const usual: Partial<PictureOptions> = device === 'test' ? DEFAULT_PICTURE : {};
  const { width = usual.width, height = usual.height, format: name = usual.format, fps = usual.fps } = asked;
  const picture = width && height && name ? pictureOf({ width, height, format: name, fps }) : undefined;
  if (device === 'test' && picture?.compressed)
    throw invalid('The test pattern is raw. Choose NV12, and add an encode node.');
  return {
    node: sourceNode({ device, ...asked, controls, loop, frames, onDemand, ...timing, ...memoryOf(settings) }),
    gives: { coding: name === undefined ? undefined : (codecOf(name) ?? 'raw'), picture, fromSource: true },
    claims: { device: device === 'test' ? undefined : cameraOf(device) },
  };
}

async function transform(settings: Settings<'transform'>, workshop: Workshop): Promise<Built> {
  needRaw(workshop);
  const { transformedPicture, transformNode } = await import('../transform-node.js');
  const { resolution, dtype, crop, fps } = settings;
  if (resolution !== undefined && (settings.width ?? settings.height) !== undefined) {
    throw invalid('resolution already gives the width and the height. Leave out one or the other.');
  }
  const own = Object.entries(settings).filter(([name]) => !['input', 'resolution', 'dtype'].includes(name));
  const options = {
    ...Object.fromEntries(own),
    ...optional(resolution, values.parseResolution),
    ...{ type: dtype, crop: optional(crop, values.parseRectangle), fps: rateOf(fps), ...memoryOf(settings) },
  };
  const node = transformNode(options);
  const { picture } = workshop.input;
  const result = picture && !picture.compressed ? transformedPicture(options, picture) : undefined;
  return { node, gives: { coding: 'raw', picture: result && pictureOf({ ...result, fps: result.rate }) } };
}

function encode(settings: Settings<'encode'>, workshop: Workshop): Built {
  needRaw(workshop);
  const { codec = 'h264', rateControl, qp, gop, profile, level, backend, device } = settings;
  const options: EncoderOptions = {
    ...{ codec, rateControl, qp, gop, profile, level, backend, device },
    bitrate: optional(settings.bitrate, values.parseBitrate),
    crop: optional(settings.crop, values.parseRectangle),
  };
  checkEncoderOptions(options);
  const { picture } = workshop.input;
  const area = picture && !picture.compressed ? resolveSettings(picture, options).area : undefined;
  return {
    node: {
      ...{ type: 'encode', takes: 'raw', memoryWishes: () => memoryFor(options, {}) },
      open: async (context) => (await codecNodes()).openEncode(options, context),
    },
    gives: { coding: codec, picture: area && pictureOf({ ...area, format: CODEC_FORMATS[codec], fps: picture?.rate }) },
  };
}

function decode(settings: Settings<'decode'>, { input, mismatch }: Workshop): Built {
  if (input.coding === 'raw' && !input.fromSource) mismatch('an encoded stream', 'Leave the decode node out.');
  const options = { backend: settings.backend, device: settings.device, ...memoryOf(settings) };
  checkBackendOptions(options);
  return {
    node: {
      ...{ type: 'decode', takes: decoderTakes },
      async open(context) {
        if (!context.input?.compressed) return undefined;
        return (await codecNodes()).openDecode({ ...(await context.memoryWishes()), ...options }, context);
      },
    },
    gives: { coding: 'raw', picture: input.coding === 'raw' ? input.picture : undefined },
  };
}

function socket(settings: Settings<'socket'>, { input, control }: Workshop): Built {
  const { path = '', maxConsumers } = settings;
  const node = socketNode({ path, maxConsumers, control, ...accessOf(path, settings) });
  // MJPEG that nobody asked for is only the camera's way to its full rate.
  const negotiated = input.fromSource === true && input.coding === undefined;
  return {
    node: { ...node, takes: ({ format }) => (negotiated && codecOf(format) === 'mjpeg' ? 'raw' : undefined) },
    claims: { path },
  };
}

function record(settings: Settings<'record'>, { input, mismatch }: Workshop): Built {
  const { path, autostart = true, clips } = settings;
  const options = {
    ...{ path, segment: millisecondsOf(settings.segment), keep: keepOf(settings.keep), on: autostart },
    clips: clips && {
      path: clips.path,
      before: millisecondsOf(clips.before),
      after: millisecondsOf(clips.after),
      keep: keepOf(clips.keep),
    },
  };
  if (options.keep && options.segment === undefined)
    throw invalid('keep deletes old segments, so it needs segment, as in: "segment": "60s"');
  checkRecordingNames({ ...options, unattended: true });
  checkRecordingNames({ path: clipPathFor(options), unattended: true });
  for (const file of [path, clipPathFor(options)]) {
    const kind = kindOfRecording(file);
    const codecs = kind === 'mp4' ? ['h264', 'h265'] : [kind];
    if (input.coding === undefined || codecs.includes(input.coding)) continue;
    const remedy = input.coding === 'raw' ? 'Put an encode node between them.' : 'Change the codec, or the file.';
    mismatch(`${codecs.join(' or ')} for a ${extname(file)} file`, remedy);
  }
  return {
    node: { type: 'record', takes: () => undefined, open: (context) => openRecording(options, context) },
    claims: { path, clips: clips?.path },
  };
}

function http({ input, streams, ...options }: Settings<'http'>): Built {
  if ((input === undefined) === (streams === undefined))
    throw invalid('Give either input or streams, to say what to serve.');
  return {
    node: httpNode({ ...options, streams: streams ?? { [input ?? '']: input ?? '' } }),
    claims: { port: options.port ? `port ${options.port} of ${options.host}` : undefined },
  };
}

function zmq(settings: Settings<'zmq'>): Built {
  const endpoint = settings.bind?.find((text) => !/(^|:)0$/.test(text));
  return { node: zmqNode(settings), claims: { bind: endpoint } };
}

function vsl(settings: Settings<'vsl'>): Built {
  const { path, zeroCopy, maxClients } = settings;
  const options = { path, zeroCopy, maxClients, lifespan: millisecondsOf(settings.lifespan) };
  return { node: vslNode({ ...options, ...memoryOf(settings), ...accessOf(path, settings) }), claims: { path } };
}

async function custom({ module, options = {}, input }: Settings<'custom'>, { modules }: Workshop): Promise<Built> {
  const definition = Object.hasOwn(modules, module) ? modules[module] : await loadDefinition(module);
  const node = customNode(definition, options, input !== undefined);
  return { node, gives: definition?.gives ? {} : undefined };
}

export function build(config: NodeConfig, workshop: Workshop): Built | Promise<Built> {
  const builders = { source, transform, encode, decode, socket, record, http, zmq, vsl, custom };
  const { type, ...settings } = config;
  return (builders[type] as (given: object, workshop: Workshop) => Built | Promise<Built>)(settings, workshop);
}
