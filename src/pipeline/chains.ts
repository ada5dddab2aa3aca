// The nodes between a source and an output. Each is left out where its input does not need it, and loads only if it does.
import { codeOf } from '../base/errors.js';
import type { DecoderOptions } from '../codec/decoding.js';
import type { EncoderOptions } from '../codec/settings.js';
import type { StreamDescription } from '../media/description.js';
import type { MemoryOptions } from '../memory/frame-pool.js';
import type { NodeSpec } from './node.js';

const nodes = (): Promise<typeof import('./codec-nodes.js')> => import('./codec-nodes.js');

export interface Chain {
  /** The formats that stay as they are. Other compressed streams are decoded. */
  keep: (input: StreamDescription) => boolean;
  decode: DecoderOptions;
  /** Whether a stream that there is no decoder for may stay as it is too. */
  decodeIsOptional?: boolean;
  /** Raw frames are encoded with these. */
  encode?: EncoderOptions;
}

/** Follows the node `source`. */
export function chainAfterSource({ keep, decode, decodeIsOptional, encode }: Chain): NodeSpec[] {
  return [
    {
      ...{ id: 'decode', type: 'decode', input: 'source' },
      async open(context) {
        if (!context.input?.compressed || keep(context.input)) return undefined;
        return (await nodes()).openDecode(decode, context).catch((error: unknown) => {
          if (!decodeIsOptional || !(error instanceof Error) || codeOf(error) !== 'NO_CODEC') throw error;
          context.log.warn(`${error.message} Until then, consumers get ${context.input?.format} as it is.`);
          return undefined;
        });
      },
    },
    {
      ...{ id: 'tidy', type: 'tidy', input: 'decode' },
      async open(context) {
        if (!context.input?.compressed) return undefined;
        if (encode) context.log.info(`The source is ${context.input.format} already, so it is not encoded again.`);
        return (await nodes()).openTidy(context);
      },
    },
    {
      ...{ id: 'encode', type: 'encode', input: 'tidy' },
      open: async (context) =>
        encode && !context.input?.compressed ? (await nodes()).openEncode(encode, context) : undefined,
    },
  ];
}

/** The id to name as the input of what follows a chain. */
export const CHAIN_END = 'encode';

/** Memory options under which a hardware encoder can read frames as they are. What the user gave comes first. */
export async function memoryFor(encode: EncoderOptions | undefined, given: MemoryOptions): Promise<MemoryOptions> {
  const wishes = encode && (await (await import('../codec/encoding.js')).wishesOfEncoder(encode));
  return { strideAlignment: given.strideAlignment ?? wishes?.strideAlignment, objection: wishes?.objection };
}
