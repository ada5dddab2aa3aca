// Cuts the server's two streams into their units, wherever the network has cut them.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

/** @param {Bytes[]} chunks */
export function join(chunks) {
  const whole = new Uint8Array(chunks.reduce((size, { length }) => size + length, 0));
  chunks.reduce((at, chunk) => (whole.set(chunk, at), at + chunk.length), 0);
  return whole;
}

/**
 * @param {(bytes: Bytes) => number | undefined} measure The length of the first unit, once enough of it is there.
 * @returns {(chunk: Bytes) => Bytes[]} Takes more bytes, and gives the units that are now whole.
 */
function splitter(measure) {
  /** @type {Bytes[]} */
  let chunks = [];
  let missing = 0;
  return (chunk) => {
    chunks.push(chunk);
    if ((missing -= chunk.length) > 0) return [];
    const units = [];
    let rest = join(chunks);
    let length;
    for (; (length = measure(rest)) !== undefined && length <= rest.length; rest = rest.subarray(length)) {
      units.push(rest.subarray(0, length));
    }
    chunks = [rest];
    missing = (length ?? 0) - rest.length;
    return units;
  };
}

const MAX_HEAD = 256;
const latin1 = new TextDecoder('latin1');

/** @param {Bytes} bytes */
function headOf(bytes) {
  const [head] = /^[^]*?\r\n\r\n/.exec(latin1.decode(bytes.subarray(0, MAX_HEAD))) ?? [];
  if (head === undefined && bytes.length < MAX_HEAD) return undefined;
  const [, length, timestamp] = /Content-Length: (\d+)\r\nX-Timestamp: (\d+)\r\n/.exec(head ?? '') ?? [];
  if (!head || !length) throw new Error('The JPEG stream is damaged.');
  return { start: head.length, end: head.length + Number(length), seconds: Number(timestamp) / 1e9 };
}

/** For stream.mjpg: each picture, with its capture time. */
export function jpegSplitter() {
  const split = splitter((bytes) => headOf(bytes)?.end);
  return (/** @type {Bytes} */ chunk) =>
    split(chunk).map((part) => {
      const head = headOf(part);
      return { jpeg: part.subarray(head?.start), seconds: head?.seconds ?? 0 };
    });
}

/** For stream.mp4: runs of boxes that each end with a picture's data. A file may end after any of them. */
export function fragmentSplitter() {
  return splitter((bytes) => {
    for (let at = 0; at + 8 <= bytes.length;) {
      const size = new DataView(bytes.buffer, bytes.byteOffset).getUint32(at);
      if (size < 8) throw new Error('The video stream is damaged.');
      if (latin1.decode(bytes.subarray(at + 4, at + 8)) === 'mdat') return at + size;
      at += size;
    }
    return undefined;
  });
}
