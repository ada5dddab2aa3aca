// Which recorder a file belongs to. Several may share a folder and a pattern, and even the name of their node.
import { createHash } from 'node:crypto';
import type { Author } from '../tags.js';

export type Owner = Required<Author>;

const hash = (...parts: string[]): string => createHash('sha256').update(parts.join('\0')).digest('hex').slice(0, 12);

/**
 * A recorder is a node of one configuration file, so it stays itself when its camera gets another address. A command
 * has no such file, and is known by its camera. Files hold only hashes of these, as they get passed around.
 */
export function ownerOf(node: string, device: () => string, configuration: string | undefined): Owner {
  return {
    node,
    recorder: hash(node, configuration ?? hash(device())),
    get camera() {
      return hash(device());
    },
  };
}

/** Whether a recorder was known by its camera alone, so that two with other folders or patterns may have its id. */
export const isKnownByCamera = ({ node = '', camera = '', recorder }: Author): boolean =>
  recorder === hash(node, camera);

/** What is known of the files that one author wrote. */
export interface Authored {
  readonly author: Author;
  /** Whether another recorder is at work that may have written them. */
  readonly claimed: boolean;
  /** The times of day of the first file's start and the last one's end. */
  readonly start: number;
  readonly end: number;
}

/** Whether an author had stopped before `owner` began. */
function precedes(author: Author, owner: Author, all: readonly Authored[]): boolean {
  const by = ({ node, recorder }: Author): Authored[] =>
    all.filter((each) => each.author.node === node && each.author.recorder === recorder);
  const began = Math.min(...by(owner).map(({ start }) => start));
  return by(author).every(({ end }) => end <= began);
}

/**
 * Whether `owner` may delete or correct some files. Those of a configuration that has moved are not its own: they
 * cannot be told from the files of a second configuration that is stopped.
 */
export function isOwn({ author, claimed }: Authored, owner: Owner): boolean {
  if (author.recorder === owner.recorder) return true;
  // Formats 1 and 2 name the node at most.
  return !claimed && author.recorder === undefined && (author.node ?? owner.node) === owner.node;
}

/**
 * Whether files belong on `owner`'s timeline. That includes its camera's files from before its node was renamed or its
 * configuration was moved.
 */
export function showsSameCamera(files: Authored, owner: Owner, all: readonly Authored[]): boolean {
  const { author, claimed } = files;
  if (author.recorder === undefined ? (author.node ?? owner.node) === owner.node : isOwn(files, owner)) return true;
  return !claimed && (author.camera ?? owner.camera) === owner.camera && precedes(author, owner, all);
}
