// Messages written from docs/protocol.md, with none of Framewire's own encoders.

export const Type = {
  hello: 1,
  release: 2,
  welcome: 16,
  refused: 17,
  format: 18,
  buffer: 19,
  frame: 20,
  retire: 21,
  source: 22,
};

/** A message of 32-bit words, by their offsets. */
export function message(length, words) {
  const bytes = Buffer.alloc(length);
  for (const [offset, value] of Object.entries(words)) bytes.writeUInt32LE(value, Number(offset));
  return bytes;
}

export const fourcc = (letters) => Buffer.from(letters).readUInt32LE();

/** From a consumer that takes either memory, in the stream's default mode. */
export function hello({ name = 'raw', hold = 2, modifiers = [] } = {}) {
  const counts = Buffer.byteLength(name) | (modifiers.length << 16);
  const head = message(24 + 8 * modifiers.length, {
    0: Type.hello,
    4: fourcc('FWIR'),
    8: 1,
    12: hold,
    16: 3,
    20: counts,
  });
  modifiers.forEach((modifier, index) => head.writeBigUInt64LE(modifier, 24 + 8 * index));
  return Buffer.concat([head, Buffer.from(name)]);
}

export const release = (sequence) => message(16, { 0: Type.release, 8: sequence });

/** Says that a FORMAT follows. */
export const WELCOME = message(12, { 0: Type.welcome, 4: fourcc('FWIR'), 8: 0x1_0001 });

const GREY = { 8: 64, 12: 48, 16: fourcc('GREY'), 40: 0x01010101, 44: 0x0101, 52: 64, 56: 64, 60: 48 };

/** 64x48 GREY in memfds, but for the words in `changes`. */
export const format = (changes) => message(112, { 0: Type.format, ...GREY, ...changes });

/** Frame 0 of that format, in slot 0. */
export const frame = (changes) => message(80, { 0: Type.frame, 4: 1, 52: 3072, ...changes });

export const BUFFER = message(8, { 0: Type.buffer });
export const RETIRE = message(8, { 0: Type.retire });
export const SOURCE_LOST = Buffer.concat([message(12, { 0: Type.source, 4: 1, 8: 3 }), Buffer.from('why')]);
