// Reads what the start of a recording's file says.
import { findBox } from '../mp4/boxes.js';
import { TIMESCALE } from '../write/containers.js';
import { type FileTags, readTagsBox, readTagsNote } from '../tags.js';

/** A file's mark, its tags and the description of its track are within this many bytes of its start. */
export const HEAD_BYTES = 8192;

export interface FileHead {
  /** Undefined in a file of format 1. */
  tags: FileTags | undefined;
  /** Milliseconds. Undefined in a file that was never finished, and in a bare stream of format 1 or 2. */
  duration: number | undefined;
}

export function parseHead(head: Buffer): FileHead {
  const movie = findBox(head, 'moov');
  if (!movie) {
    const tags = readTagsNote(head);
    return { tags, duration: tags?.duration === 0 ? undefined : tags?.duration };
  }
  const extent = findBox(movie, 'mvex', 'mehd');
  const ticks = extent?.length === 12 ? Number(extent.readBigUInt64BE(4)) : 0;
  return { tags: readTagsBox(movie), duration: ticks > 0 ? (1000 * ticks) / TIMESCALE : undefined };
}

/** Whether Framewire wrote the file. Only a file that has its recording's `mark` may be deleted. */
export function isOurs(head: Buffer, mark: string | undefined): boolean {
  return head.includes(mark ?? 'Framewire\0');
}
