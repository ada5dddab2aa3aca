import { parseLength } from '../../base/values.js';
import { TagDetector, type TagOptions } from '../../markers/tags/detector.js';
import { familyName, TAG_FAMILIES } from '../../markers/tags/families.js';
import { isBuiltInProfile } from '../../markers/tags/profile.js';
import { readCalibration } from '../../media/calibration-file.js';
import { calibration, when } from '../toolkit/common-keys.js';
import { defineType, group } from '../toolkit/descriptor.js';
import { planDetector, whenSubscription } from '../detect/plan.js';
import { expandReader, READER_KEYS } from '../detect/reader-keys.js';
import * as field from '../toolkit/fields.js';
import { key, scalar, several } from '../toolkit/keys.js';

const profile = field.path((given, places) => (isBuiltInProfile(given) ? given : places.file(given)));

export async function tagOptionsOf({
  calibration: file,
  ...rest
}: Omit<TagOptions, 'calibration'> & { calibration?: string }): Promise<TagOptions> {
  return { ...rest, calibration: file === undefined ? undefined : await readCalibration(file) };
}

export default defineType({
  about: "Finds AprilTags and ArUco markers in its input's newest frame, in a process of its own.",
  traits: ['detects', 'shares'],
  keys: {
    ...READER_KEYS,
    when,
    calibration,
    families: key(several(scalar(familyName, { enum: TAG_FAMILIES }), TAG_FAMILIES.length), 'The default is tag36h11.'),
    profile: key(profile, 'standard, grid, high_accuracy, or a file.'),
    decimate: key(field.integer(1, 8), 'Looks for tags in a picture this many times smaller.'),
    size: key(
      scalar<number, string | number>(parseLength, field.TEXT_OR_NUMBER),
      'The side of a tag, such as "50mm", for its pose.',
    ),
    board: key(field.file, 'The file of an AprilGrid or a ChArUco board, for its points and its pose.'),
  },
  flags: group<'families' | 'profile' | 'decimate' | 'size' | 'board'>('Tags:', [
    { key: 'families', flag: '--family <names>', list: 'commas', help: 'such as aruco4x4_50 (default: tag36h11)' },
    { key: 'profile', flag: '--profile <name>', help: 'standard, grid, high_accuracy, or a file' },
    { key: 'decimate', flag: '--decimate <factor>', help: 'look for tags in a picture this many times smaller' },
    { key: 'size', flag: '--size <length>', help: "the side of a tag's square, such as 50mm, for its pose" },
    { key: 'board', flag: '--board <file>', help: 'an AprilGrid or a ChArUco board, for its points and its pose' },
  ]),
  subscriptions: whenSubscription,
  expand: (id, settings) => expandReader(id, 'tags', settings),

  async create(settings, context) {
    const tags = await tagOptionsOf(settings);
    await TagDetector.open(tags);
    return planDetector({ ...settings, work: { tags } }, context);
  },
});
