// Clips that a detector's results trigger. A clip holds all of a visit, however slow the detector is.
import { asError } from '../../base/errors.js';
import { withoutRepeats } from '../../base/reporter.js';
import { printable } from '../../base/text.js';
import type { Frame } from '../../media/frame.js';
import type { Finding } from '../../media/results.js';
import { now } from '../../media/time.js';
import { showsAllOf } from '../../media/view.js';
import type { NodeContext, Subscription } from '../../pipeline/node.js';
import type { Clips } from '../../record/write/clips.js';
import { MAX_TAG_LENGTH } from '../../record/tags.js';
import { offerClips, pictureBehind } from '../detect/causes.js';
import { labelFilter, type Trigger } from '../detect/labels.js';
import { Visits } from '../detect/visits.js';

export const THUMBNAIL_WIDTH = 320;
/** A trigger prolongs the clip, so more would add nothing. */
const SPACING_MS = 250;
/** While a visit lasts, its clip is prolonged to this far ahead. */
const HOLD_MS = 1000;
/** Results that seem older than this are on another clock, as those of a log are. */
const MAX_DELAY_MS = 30_000;
/** The share of the longest delay that is remembered from one result to the next. */
const DELAY_MEMORY = 0.99;

/**
 * `recorded` is the node whose frames the clips hold. `onClip` hears of each new clip's file, and of the picture that
 * caused the clip.
 */
export function watchResults(
  { input, labels }: Trigger,
  recorded: string,
  clips: Clips,
  context: NodeContext,
  onClip: (file: Promise<string>, cause: Promise<Buffer | undefined>) => void,
): Pick<Subscription, 'close'> {
  const log = withoutRepeats(context.log);
  const { before } = clips.options;
  let last = -Infinity;
  let delay = 0;
  let file: Promise<string> | undefined;
  let holding: NodeJS.Timeout | undefined;
  let withdraw: (() => void) | undefined;

  function trigger(cause: string, after?: number, timestamp?: bigint): Promise<string> {
    file = clips.trigger(cause, after, timestamp);
    file.catch((error: unknown) => log.warn(`Cannot save a clip: ${asError(error).message}`));
    return file;
  }

  /** Someone may have come just after the last look began, so a trigger can be two of the detector's delays late. */
  function allowForDelay({ timestamp }: Frame): void {
    const age = Number(now() - timestamp) / 1e6;
    delay = Math.max(DELAY_MEMORY * delay, age < MAX_DELAY_MS ? age : 0);
    clips.options = { ...clips.options, before: before + Math.round(2 * delay) };
  }

  /** A thumbnail must not show what the clip does not: another camera, or a part that was cropped away. */
  function showsCause(results: Frame): boolean {
    const topology = context.topology();
    const [own] = topology.lineage(context.resolve(recorded));
    const isSameCamera = own !== undefined && topology.cameraNameOf(own.id) === topology.cameraNameOf(input);
    return isSameCamera && showsAllOf(own.description?.view, results.description.view);
  }

  function found(findings: Finding[], results: Frame): void {
    const stream = context.streamOf(input);
    if (stream) withdraw ??= offerClips(stream, () => (clips.recording ? file : undefined));
    allowForDelay(results);
    if (findings.length === 0 || (clips.recording && file && performance.now() - last < SPACING_MS)) return;
    last = performance.now();
    const names = new Set(findings.map(({ name, zone }) => (zone === undefined ? name : `${name} in ${zone}`)));
    const fresh = !clips.recording;
    const path = trigger(
      printable([...names].join(', ')).slice(0, MAX_TAG_LENGTH) || input,
      undefined,
      results.timestamp,
    );
    if (fresh) onClip(path, pictureBehind(showsCause(results) ? stream : undefined, results, THUMBNAIL_WIDTH));
  }

  function hold(): void {
    if (clips.recording) void trigger(input, HOLD_MS);
  }

  function changed(): void {
    clearInterval(holding);
    if (!visits.occupied) return;
    hold();
    holding = setInterval(hold, SPACING_MS);
  }

  const visits = new Visits(context, input, labelFilter(labels), { found, changed });
  return {
    close() {
      visits.close();
      clearInterval(holding);
      withdraw?.();
    },
  };
}
