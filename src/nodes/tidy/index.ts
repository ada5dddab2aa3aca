import { codecOf } from '../../codec/packet.js';
import { input } from '../toolkit/common-keys.js';
import { defineType } from '../toolkit/descriptor.js';

export default defineType({
  about: 'Parses a compressed stream, as h264parse does. The graph adds one by itself wherever a node needs it.',
  traits: ['passesOn'],
  keys: { input },
  create: (_, { input: given }) => ({
    gives: { ...given, fromSource: false },
    allocation: (downstream) => downstream(),
    async open(context) {
      if (!codecOf(context.input?.format ?? '')) return 'bypassed';
      // A camera's frames are parsed on its own thread.
      return context.inputParsed ? 'listed' : (await import('./parser-node.js')).openParser(context);
    },
  }),
});
