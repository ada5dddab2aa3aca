// Clips that a detector's results trigger.
import { asError } from '../../base/errors.js';
import { withoutRepeats } from '../../base/reporter.js';
import { printable } from '../../base/text.js';
import type { Frame } from '../../media/frame.js';
import { documentOf, findingsOf } from '../../media/results.js';
import { subscribeLasting } from '../../pipeline/lasting-subscription.js';
import type { NodeContext, Subscription } from '../../pipeline/node.js';
import type { Clips } from '../../record/write/clips.js';
import { MAX_TAG_LENGTH } from '../../record/tags.js';

/** A trigger prolongs the clip, so more would add nothing. */
const SPACING_MS = 250;

export interface Trigger {
  input: string;
  /** Names of classes or of zones, or the numbers of classes. The default is any. */
  labels?: readonly string[];
}

export const plainLabel = (text: string): string => text.trim().normalize().toLowerCase();

/** `onClip` hears of each new clip's file. */
export function watchResults(
  { input, labels }: Trigger,
  clips: Clips,
  context: NodeContext,
  onClip: (file: Promise<string>) => void,
): Subscription {
  const wanted = labels && new Set(labels.map(plainLabel));
  const log = withoutRepeats(context.log);
  let last = -Infinity;
  const frame = (results: Frame): void => {
    if (clips.recording && performance.now() - last < SPACING_MS) return;
    const found = findingsOf(documentOf(results)).filter(({ name, zone = name, label }) =>
      [name, zone, String(label)].some((each) => wanted?.has(plainLabel(each)) ?? true),
    );
    if (found.length === 0) return;
    last = performance.now();
    const names = new Set(found.map(({ name, zone }) => (zone === undefined ? name : `${name} in ${zone}`)));
    const fresh = !clips.recording;
    const file = clips.trigger(printable([...names].join(', ')).slice(0, MAX_TAG_LENGTH) || input);
    if (fresh) onClip(file);
    file.catch((error: unknown) => log.warn(`Cannot save a clip: ${asError(error).message}`));
  };
  return subscribeLasting(context, input, { frame });
}
