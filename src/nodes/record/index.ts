import { extname } from 'node:path';
import { invalid } from '../../base/errors.js';
import { parseKeep } from '../../base/values.js';
import { clipNamesOf } from '../../record/write/clips.js';
import { ownerOf } from '../../record/store/ownership.js';
import { checkRoom, codecsOfRecording, kindOfRecording, namesOf } from '../../record/write/options.js';
import { checkLabels, labels } from '../detect/labels.js';
import { input } from '../toolkit/common-keys.js';
import { defineType, group, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { key, object, required, type Settings } from '../toolkit/keys.js';
import { clipPathOf } from './series-names.js';
import { dataPath as path, keepLimits, keepOf, minFree } from './storage-keys.js';
import { MAX_CLIP_MS, openRecord, type RecordOptions } from './record-node.js';

const MAX_BEFORE_MS = 300_000;
const DEFAULT_CLIP = { before: 5000, after: 5000 };

const keys = {
  input,
  path: {
    ...required(path, 'An .mp4, .h264 or .h265 file. Its name and folders may hold %Y, %m, %d, %H, %M and %S.'),
    live: true,
  },
  segment: key(field.duration(), 'Starts a new file this often, at a keyframe.', { live: true }),
  keep: key(keepLimits, 'Deletes old segments past an age, a size or both: ["7d", "20G"].', { live: true }),
  minFree: key(minFree, 'Deletes old segments to leave this much of the disk free: "2G" or "10%".', { live: true }),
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
      on: key(
        object({
          input: required(field.nodeName, 'A detect or motion node, or another that gives results.'),
          labels,
        }),
        'Triggers a clip for as long as something is found.',
      ),
      keep: key(keepLimits, 'Deletes old clips past an age, a size or both.'),
    }),
    'Event clips. With this key, the time before a trigger is kept even while nothing is recorded.',
    { live: true },
  ),
};

function optionsOf(settings: Settings<typeof keys>): Omit<RecordOptions, 'on' | 'owner' | 'earlier'> {
  const { path: file, segment, overwrite, unattended = true, clips } = settings;
  const shared = { minFree: settings.minFree };
  return {
    recording: { path: file, segment, keep: keepOf(settings.keep), overwrite, unattended, ...shared },
    clips: { ...DEFAULT_CLIP, ...clips, path: clipPathOf(settings), keep: keepOf(clips?.keep), ...shared },
    keepsHistory: clips !== undefined,
    input: settings.input,
    trigger: clips?.on,
  };
}

export default defineType({
  about: 'Writes H.264 or H.265 to disk, in segments or event clips.',
  traits: ['records', 'whole'],
  keys,
  commands: ['record', 'clip'],
  subscriptions: ({ clips }) => (clips?.on ? [{ key: ['clips', 'on', 'input'], id: clips.on.input }] : []),
  flags: group<keyof typeof keys>('Recording:', [
    { key: 'segment', flag: '--segment <seconds>', help: 'start a new file this often, at a keyframe' },
    {
      key: 'keep',
      flag: '--keep <age|size>',
      help: 'delete old segments past this, such as 12h or 20G; may be repeated',
      // A later age or size takes the place of an earlier one.
      parse: (text, previous: string[] = []) => [
        ...previous.filter((earlier) => 'age' in parseKeep(earlier) !== 'age' in parseKeep(text)),
        text,
      ],
    },
    {
      key: 'minFree',
      flag: '--min-free <size|share>',
      help: 'delete old segments to leave this free, such as 2G or 10%',
    },
    { key: 'overwrite', flag: '--overwrite', help: 'replace the file if it exists' },
  ]),

  create(settings, { id, input: given, mismatch, requireResults, devices, configuration, previous }) {
    const options: RecordOptions = {
      ...optionsOf(settings),
      on: settings.autostart ?? true,
      owner: ownerOf(id, devices, configuration),
      earlier: previous && optionsOf(previous as Settings<typeof keys>),
    };
    const { recording, clips } = options;
    if (recording.keep && recording.segment === undefined && recording.unattended) {
      throw invalid('keep deletes old segments, so it needs segment, as in: "segment": "60s"');
    }
    if (options.trigger && !recording.unattended)
      throw invalid('Clips need a record node that is unattended. Leave that key out.');
    if (options.trigger)
      checkLabels(options.trigger, requireResults(['clips', 'on', 'input'], options.trigger.input).labels, 'clips.on');
    kindOfRecording(recording.path);
    namesOf(recording);
    if (recording.unattended && clipNamesOf(clips).identity === namesOf(recording).identity) {
      throw invalid('Clips and segments need different names. Change path, or clips.path.');
    }
    for (const file of [recording.path, clips.path]) {
      const codecs: readonly string[] = codecsOfRecording(file);
      if (given.coding === undefined || codecs.includes(given.coding)) continue;
      const remedy = given.coding === 'raw' ? 'Put an encode node between them.' : 'Change the codec, or the file.';
      mismatch(`${codecs.join(' or ')} for a ${extname(file)} file`, remedy);
    }
    return plan({
      takes: 'any',
      // Without its camera it still applies `keep`, and serves what it has.
      early: recording.unattended,
      claims: { path: recording.path, clips: settings.clips?.path },
      verify: () => checkRoom(recording),
      open: (context) => openRecord(options, context),
      async update(changed: Settings<typeof keys>, node) {
        const next = optionsOf(changed);
        const kinds = ({ recording: one, clips: other }: typeof next): string =>
          extname(one.path) + extname(other.path);
        if (kinds(next) !== kinds(options)) return false;
        const earlier = { recording: options.recording, clips: options.clips };
        Object.assign(options, next, { earlier });
        await node?.follow();
        return true;
      },
    });
  },
});
