import { RingDetector } from '../../markers/rings/detector.js';
import { type RingOptions, SCALES } from '../../markers/rings/options.js';
import { input, when } from '../common-keys.js';
import { defineType } from '../descriptor.js';
import { planDetector, whenSubscription } from '../detect/plan.js';
import * as field from '../fields.js';
import { key, several } from '../keys.js';

export default defineType({
  about: "Finds a board of ring markers in its input's newest frame, in a process of its own.",
  keys: {
    input,
    when,
    board: key(field.file, "A board's file, as ringgrid writes it. The default is ringgrid's own board."),
    codebook: key(
      field.word(['base', 'extended']),
      'The default is the smaller one that has all the ids of the board.',
    ),
    diameter: key(
      several(field.integer(8, 2000), 2),
      "A marker's rough diameter in pixels, or [least, most]. The default is [14, 66].",
    ),
    scale: key(field.word(SCALES), 'In place of a diameter: wider ranges of sizes, or to find them out.'),
    complete: key(field.boolean, 'Looks for missing markers where they should be. The default is true.'),
    selfUndistort: key(field.boolean, "Estimates the lens's distortion from the board, in place of a calibration."),
  },
  subscriptions: whenSubscription,

  async create(settings, context) {
    const { when: gate, board, codebook, scale, complete, selfUndistort } = settings;
    const [least, most] = settings.diameter ?? [];
    const diameter = least !== undefined && most !== undefined ? ([least, most] as const) : least;
    const rings: RingOptions = {
      board,
      codebook,
      diameter,
      scale,
      selfUndistort,
      completion: complete === false ? false : undefined,
    };
    await RingDetector.open(rings);
    return planDetector({ work: { rings }, when: gate }, context);
  },
});
