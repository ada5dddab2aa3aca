// The framing of a camera's JPEG pictures.

const [START, END, SCAN, HUFFMAN] = [0xd8, 0xd9, 0xda, 0xc4];

/** The symbols that the standard's tables do not list first come in ascending order. */
function acTable(id: number, counts: string, commonest: string): Buffer {
  const first = [...Buffer.from(commonest, 'hex')];
  const all = Array.from({ length: 256 }, (_, symbol) => symbol);
  const rest = all.filter((symbol) => (symbol & 15) >= 1 && (symbol & 15) <= 10 && !first.includes(symbol));
  return Buffer.from([id, ...Buffer.from(counts, 'hex'), ...first, ...rest]);
}

/** The tables of JPEG's Annex K, which Motion JPEG may leave out. */
const STANDARD_TABLES = Buffer.concat([
  Buffer.from('ffc401a2', 'hex'),
  Buffer.from('00' + '00010501010101010100000000000000' + '000102030405060708090a0b', 'hex'),
  Buffer.from('01' + '00030101010101010101010000000000' + '000102030405060708090a0b', 'hex'),
  acTable(
    0x10,
    '0002010303020403050504040000017d',
    '01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282',
  ),
  acTable(
    0x11,
    '00020102040403040705040400010277',
    '000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1',
  ),
]);

/** A picture that any JPEG reader opens, or undefined if it is cut short or is no JPEG. */
export function completeJpeg(data: Buffer): Buffer | undefined {
  if (data[0] !== 0xff || data[1] !== START) return undefined;
  let hasTables = false;
  for (let at = 2; at + 4 <= data.length && data[at] === 0xff;) {
    const marker = data[at + 1];
    if (marker === SCAN) {
      // Cameras pad their pictures. Inside a scan this pair of bytes can only be its end.
      const end = data.indexOf(Buffer.from([0xff, END]), at) + 2;
      if (end < 2) return undefined;
      return hasTables
        ? data.subarray(0, end)
        : Buffer.concat([data.subarray(0, at), STANDARD_TABLES, data.subarray(at, end)]);
    }
    hasTables ||= marker === HUFFMAN;
    at += marker === 0xff ? 1 : 2 + data.readUInt16BE(at + 2);
  }
  return undefined;
}

/**
 * FFmpeg 5 overlooks the end marker of a scan that has no escaped byte, as a very flat picture's may not, and warns.
 * An empty comment ahead of the marker, which readers skip, avoids that.
 */
export function withVisibleEnd(jpeg: Buffer): Buffer {
  if (jpeg.includes(Buffer.from([0xff, 0]), jpeg.lastIndexOf(Buffer.from([0xff, SCAN])))) return jpeg;
  return Buffer.concat([jpeg.subarray(0, -2), Buffer.from([0xff, 0xfe, 0, 2, 0xff, END])]);
}
