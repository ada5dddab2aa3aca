// The nodes that negotiation adds where a node needs its input in another form. They open as configured ones do.
import { framesPerSecond } from '../media/time.js';
import type { Converters } from '../pipeline/negotiation.js';
import type { NodeBehaviour } from '../pipeline/node.js';

/** For an encoder that nobody has configured: about 6 Mbit/s at 1080p30. */
const BITS_PER_PIXEL = 0.1;
const MIN_BITRATE = 500_000;
const MAX_BITRATE = 25_000_000;

function encoder(codec: 'h264' | 'mjpeg'): NodeBehaviour {
  return {
    async open(context) {
      const { width = 0, height = 0, rate } = context.input ?? {};
      const wanted = width * height * (rate ? framesPerSecond(rate) : 30) * BITS_PER_PIXEL;
      const bitrate = Math.round(Math.min(MAX_BITRATE, Math.max(MIN_BITRATE, wanted)));
      const even = { x: 0, y: 0, width: width - (width % 2), height: height - (height % 2) };
      const crop = width % 2 || height % 2 ? even : undefined;
      const { openEncode } = await import('./encode/encode-node.js');
      return openEncode(codec === 'mjpeg' ? { codec } : { bitrate, crop }, context);
    },
  };
}

/** A decoder that starts late needs the parameter sets, which the parser repeats. */
export const DECODER_TAKES: NodeBehaviour['takes'] = ({ interFrame }) => (interFrame ? 'any' : 'direct');

export const CONVERTERS: Converters = {
  tidy: () => ({ open: async (context) => (await import('./tidy/parser-node.js')).openParser(context) }),
  decode: (reduction) => ({
    takes: DECODER_TAKES,
    open: async (context) => (await import('./decode/decode-node.js')).openDecode({}, context, reduction),
  }),
  jpeg: () => encoder('mjpeg'),
  h264: () => encoder('h264'),
};
