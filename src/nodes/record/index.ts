import { dirname, extname, join } from 'node:path';
import { invalid } from '../../base/errors.js';
import { parseKeep } from '../../base/values.js';
import { checkRecordingNames, codecsOfRecording } from '../../record/recorder.js';
import type { Keep } from '../../record/retention.js';
import { input } from '../common-keys.js';
import { defineType, group, plan } from '../descriptor.js';
import * as field from '../fields.js';
import { key, object, required, scalar, type Settings, several } from '../keys.js';
import { MAX_CLIP_MS, openRecord, type RecordOptions } from './record-node.js';

const MAX_BEFORE_MS = 300_000;
const DEFAULT_CLIP = { before: 5000, after: 5000 };

const path = field.path((given, places) => places.data(given));
const limit = scalar(parseKeep, field.TEXT, (kept) =>
  'age' in kept
    ? field.showDuration(Math.ceil(kept.age / 1000) * 1000)
    : field.inUnits(Math.ceil(kept.bytes / 1024), { G: 2 ** 20, M: 2 ** 10, K: 1 }),
);

const keys = {
  input,
  path: required(path, 'An .mp4, .h264 or .h265 file. Its name may hold %Y, %m, %d, %H, %M and %S.'),
  segment: key(field.duration(), 'Starts a new file this often, at a keyframe.'),
  keep: key(several(limit, 2), 'Deletes old segments past an age, a size or both: ["7d", "20G"].', { live: true }),
  autostart: key(field.boolean, 'false waits for "framewire ctl record start".'),
  unattended: key(
    field.boolean,
    'false refuses a file that exists or a folder that does not, and fails if the disk loses a frame.',
  ),
  overwrite: key(field.boolean, 'Replaces a file that exists.'),
  clips: key(
    object({
      path: key(path, 'The name of each clip.'),
      before: key(field.duration(MAX_BEFORE_MS), 'How much from before the trigger.'),
      after: key(field.duration(MAX_CLIP_MS), 'How much from after it.'),
      keep: key(several(limit, 2), 'Deletes old clips past an age, a size or both.'),
    }),
    'Event clips. With this key, the time before a trigger is kept even while nothing is recorded.',
    { live: true },
  ),
};

function keepOf(limits: readonly Keep[] | undefined): Keep | undefined {
  if (!limits?.length) return undefined;
  const keep = limits.reduce<Keep>((all, each) => ({ ...all, ...each }), {});
  if (Object.keys(keep).length !== limits.length) throw invalid('keep takes one age and one size. Remove one.');
  return keep;
}

function optionsOf(settings: Settings<typeof keys>): Omit<RecordOptions, 'on'> {
  const { path: file, segment, overwrite, unattended = true, clips } = settings;
  const clipPath = join(dirname(file), `event-%Y%m%d-%H%M%S${extname(file)}`);
  return {
    recording: { path: file, segment, keep: keepOf(settings.keep), overwrite, unattended },
    clips: { path: clipPath, ...DEFAULT_CLIP, ...clips, keep: keepOf(clips?.keep) },
    keepsHistory: clips !== undefined,
  };
}

export default defineType({
  about: 'Writes H.264 or H.265 to disk, in segments or event clips.',
  keys,
  commands: ['record', 'clip'],
  flags: group<keyof typeof keys>('Recording:', [
    { key: 'segment', flag: '--segment <seconds>', help: 'start a new file this often, at a keyframe' },
    {
      ...{
        key: 'keep',
        flag: '--keep <age|size>',
        help: 'delete old segments past this, such as 12h or 20G; may be repeated',
      },
      // A later age or size takes the place of an earlier one.
      parse: (text, previous: string[] = []) => [
        ...previous.filter((earlier) => 'age' in parseKeep(earlier) !== 'age' in parseKeep(text)),
        text,
      ],
    },
    { key: 'overwrite', flag: '--overwrite', help: 'replace the file if it exists' },
  ]),

  create(settings, { input: given, mismatch }) {
    const options = { ...optionsOf(settings), on: settings.autostart ?? true };
    const { recording, clips } = options;
    if (recording.keep && recording.segment === undefined && recording.unattended) {
      throw invalid('keep deletes old segments, so it needs segment, as in: "segment": "60s"');
    }
    checkRecordingNames(recording);
    if (recording.unattended) checkRecordingNames({ path: clips.path, unattended: true });
    for (const file of [recording.path, clips.path]) {
      const codecs: readonly string[] = codecsOfRecording(file);
      if (given.coding === undefined || codecs.includes(given.coding)) continue;
      const remedy = given.coding === 'raw' ? 'Put an encode node between them.' : 'Change the codec, or the file.';
      mismatch(`${codecs.join(' or ')} for a ${extname(file)} file`, remedy);
    }
    return plan({
      takes: 'any',
      claims: { path: recording.path, clips: settings.clips?.path },
      open: (context) => openRecord(options, context),
      async update(changed: Settings<typeof keys>, node) {
        Object.assign(options, optionsOf(changed));
        await node?.follow();
        return true;
      },
    });
  },
});
