// Reads back a fragmented MP4 as `containers.ts` writes it, up to its last whole fragment.
import type { VideoCodec } from '../../codec/bitstream.js';
import { type Sample, SYNC_SAMPLE } from '../write/containers.js';
import type { DiskFile } from '../disk.js';
import { childrenOf, findBox, type Mp4Track } from './boxes.js';

/** A fragment's index has 16 bytes a picture, and a fragment is cut at 4 MiB. */
const MAX_INDEX_BYTES = 2 ** 22;
/** Where the boxes within a visual sample entry start. */
const ENTRY_FIELDS = 78;

export interface StoredTrack extends Mp4Track {
  codec: VideoCodec;
  /** The content of its avcC or hvcC box. */
  configuration: Buffer;
}

export interface StoredSample extends Omit<Sample, 'nals'> {
  position: number;
  size: number;
}

export function readTrack(head: Buffer): StoredTrack | undefined {
  const entry = findBox(head, 'moov', 'trak', 'mdia', 'minf', 'stbl', 'stsd')?.subarray(8);
  const [described] = childrenOf(entry ?? Buffer.alloc(0));
  if (!entry || !described) return undefined;
  const codec = described.type.startsWith('avc') ? 'h264' : 'h265';
  const configuration = findBox(described.content.subarray(ENTRY_FIELDS), codec === 'h264' ? 'avcC' : 'hvcC');
  if (!configuration || configuration.length < (codec === 'h264' ? 4 : 13)) return undefined;
  const width = described.content.readUInt16BE(24);
  const height = described.content.readUInt16BE(26);
  return { codec, width, height, entry, configuration };
}

/** The track with an entry that lets the stream's own parameter sets take over, as when the size changes. */
export function changingTrack(track: StoredTrack): StoredTrack {
  const entry = Buffer.from(track.entry);
  entry.write(track.codec === 'h264' ? 'avc3' : 'hev1', 4, 'latin1');
  return { ...track, entry };
}

function samplesOf(index: Buffer, position: number): StoredSample[] {
  const start = findBox(index, 'traf', 'tfdt');
  const run = findBox(index, 'traf', 'trun');
  if (start?.length !== 12 || !run || run.length < 12 || run.length !== 12 + 16 * run.readUInt32BE(4)) return [];
  const samples: StoredSample[] = [];
  let time = Number(start.readBigUInt64BE(4));
  let at = position + run.readUInt32BE(8);
  for (let row = 12; row < run.length; row += 16) {
    const duration = run.readUInt32BE(row);
    const size = run.readUInt32BE(row + 4);
    const keyframe = run.readUInt32BE(row + 8) === SYNC_SAMPLE;
    samples.push({ time, duration, keyframe, offset: run.readInt32BE(row + 12), position: at, size });
    time = time + duration;
    at = at + size;
  }
  return samples;
}

/** The samples of each fragment, without their data. None is empty, and only a fragment's first can be a keyframe. */
export async function* readFragments(file: DiskFile): AsyncGenerator<StoredSample[]> {
  const { size: fileSize } = await file.stat();
  for (let position = 0; ;) {
    // This usually holds the whole index.
    const bytes = await file.read(position, 2048);
    const size = bytes.length < 8 ? 0 : bytes.readUInt32BE(0);
    if (size < 8) return;
    if (bytes.toString('latin1', 4, 8) !== 'moof') {
      position += size;
      continue;
    }
    if (size > MAX_INDEX_BYTES) return;
    const index = size <= bytes.length ? bytes.subarray(0, size) : await file.read(position, size);
    const samples = samplesOf(index.subarray(8), position);
    const last = samples.at(-1);
    if (!last || last.position + last.size > fileSize || last.position <= position) return;
    yield samples;
    position = last.position + last.size;
  }
}
