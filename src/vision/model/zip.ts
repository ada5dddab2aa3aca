// Reads files from a ZIP archive that has been appended to a model.
import { gzipSync, inflateRawSync } from 'node:zlib';
import { type Bytes, checkLength } from './bytes.js';
import { damaged, faulty } from './faults.js';
import { MAX_DOCUMENT } from './metadata.js';

const END = { signature: Buffer.from('PK\x05\x06', 'latin1'), size: 22 };
const CENTRAL = { signature: 0x02014b50, size: 46 };
const LOCAL = { signature: 0x04034b50, size: 30 };
const STORED = 0;
const DEFLATED = 8;
const MAX_COMMENT = 65_535;

/** `zlib.crc32` is not in every Node 20, but a gzip trailer holds the same sum. */
function crc32(data: Buffer): number {
  return gzipSync(data, { level: 0 }).subarray(-8).readUInt32LE();
}

/** Where the record that ends an archive is. Weights may hold its signature by chance, but hardly with its length. */
function findEnd(bytes: Bytes): number | undefined {
  const start = Math.max(0, bytes.size - END.size - MAX_COMMENT);
  const tail = bytes.slice(start, bytes.size - start);
  for (let at = tail.length - END.size; at >= 0; at--) {
    at = tail.lastIndexOf(END.signature, at);
    if (at >= 0 && at + END.size + tail.readUInt16LE(at + 20) === tail.length) return start + at;
  }
  return undefined;
}

function extract(bytes: Bytes, entry: Buffer, base: number, name: string): Buffer {
  const method = entry.readUInt16LE(10);
  const packed = entry.readUInt32LE(20);
  const size = entry.readUInt32LE(24);
  checkLength(name, Math.max(size, packed));
  if (entry.readUInt16LE(8) & 1 || (method !== STORED && method !== DEFLATED)) {
    throw faulty(`${name} is encrypted, or compressed in a rare way. Add it to the model stored or deflated.`);
  }
  const local = base + entry.readUInt32LE(42);
  if (bytes.uint32(local) !== LOCAL.signature) throw damaged(`${name} is not where its ZIP directory says`);
  let data = bytes.slice(local + LOCAL.size + bytes.uint16(local + 26) + bytes.uint16(local + 28), packed);
  try {
    if (method === DEFLATED) data = inflateRawSync(data, { maxOutputLength: MAX_DOCUMENT });
  } catch {
    throw damaged(`${name} does not inflate to its ${size} bytes`);
  }
  if (crc32(data) !== entry.readUInt32LE(16)) throw damaged(`${name} fails its checksum`);
  return data;
}

/** Reads the named files, as far as the archive has them. Undefined if there is no archive. */
export function readZip(bytes: Bytes, names: readonly string[]): Map<string, Buffer> | undefined {
  const end = findEnd(bytes);
  if (end === undefined) return undefined;
  const count = bytes.uint16(end + 10);
  const length = bytes.uint32(end + 12);
  // Offsets count from the start of the file if a ZIP tool appended the archive, and from the start of the archive if
  // `cat` did.
  const base = end - length - bytes.uint32(end + 16);
  // Appending again leaves the older file in place. The last one counts.
  const entries = new Map<string, Buffer>();
  for (let index = 0, at = end - length; index < count; index++) {
    const entry = bytes.slice(at, CENTRAL.size);
    if (entry.readUInt32LE() !== CENTRAL.signature) throw damaged(`its ZIP directory has no entry at byte ${at}`);
    const name = bytes.slice(at + CENTRAL.size, entry.readUInt16LE(28)).toString();
    if (names.includes(name)) entries.set(name, entry);
    at += CENTRAL.size + entry.readUInt16LE(28) + entry.readUInt16LE(30) + entry.readUInt16LE(32);
  }
  return new Map([...entries].map(([name, entry]) => [name, extract(bytes, entry, base, name)]));
}
