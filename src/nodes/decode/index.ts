import { asError, codeOf } from '../../base/errors.js';
import { codecOf, CODECS } from '../../codec/packet.js';
import { checkBackendOptions } from '../../codec/settings.js';
import { backend, codec } from '../toolkit/codec-keys.js';
import { input, memory } from '../toolkit/common-keys.js';
import { DECODER_TAKES } from '../converters.js';
import { defineType } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, several } from '../toolkit/keys.js';

export default defineType({
  about: 'Decodes a compressed stream. A raw one passes as it is.',
  traits: ['decodes'],
  keys: {
    input,
    passthrough: key(several(codec, CODECS.length), 'Codecs that pass as they are too.'),
    optional: key(field.boolean, 'A stream that there is no decoder for passes as it is, with a warning.'),
    ...backend,
    ...memory,
  },

  create({ passthrough, optional, ...options }, { input: given, mismatch }) {
    if (given.coding === 'results' || (given.coding === 'raw' && !given.fromSource)) {
      mismatch('an encoded stream', 'Leave the decode node out.');
    }
    checkBackendOptions(options);
    const mayPass = given.coding !== 'raw' && (optional === true || (passthrough?.length ?? 0) > 0);
    return {
      takes: passthrough ? 'direct' : DECODER_TAKES,
      gives: mayPass ? {} : { coding: 'raw', picture: given.coding === 'raw' ? given.picture : undefined },
      // When the decoder is bypassed, a downstream encoder gets the input's own frames, so the allocation query is
      // passed upstream.
      allocation: (downstream) => downstream(),
      async open(context) {
        const coding = codecOf(context.input?.format ?? '');
        if (!coding || passthrough?.includes(coding)) return 'bypassed';
        const { openDecode } = await import('./decode-node.js');
        return openDecode({ ...(await context.queryAllocation()), ...options }, context).catch((error: unknown) => {
          if (!optional || codeOf(error) !== 'NO_CODEC') throw error;
          context.log.warn(`${asError(error).message} Until then, consumers get ${context.input?.format} as it is.`);
          return 'bypassed' as const;
        });
      },
    };
  },
});
