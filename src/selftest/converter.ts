// Has a converter convert, scale, crop and flip a known picture, and compares each result with the CPU's.
import { asError, codeOf } from '../base/errors.js';
import type { TransformOptions } from '../image/options.js';
import { Transformer } from '../image/transformer.js';
import { FAILED_TRIAL } from '../image/trial.js';
import type { Frame } from '../media/frame.js';
import { fail, KERNEL_LOG, type Outcome, pass, type SelftestReport, skip } from './check.js';
import { knownPicture, MOST_WRONG, shareWrong } from './picture.js';

const JOBS: Record<string, TransformOptions> = {
  convert: {},
  scale: { width: 160, height: 120 },
  crop: { crop: { x: 32, y: 0, width: 256, height: 240 } },
  flip: { flip: 'horizontal' },
};
const REMEDY =
  'With the back end "auto", Framewire finds this out too, and leaves such work to the CPU. Please report it.';

async function run(picture: Frame, job: TransformOptions, device: TransformOptions): Promise<Outcome> {
  await using theirs = new Transformer({ ...job, ...device });
  await using ours = new Transformer({ ...job, backend: 'software' });
  try {
    using got = await theirs.convert(picture);
    using expected = await ours.convert(picture);
    if ((await shareWrong(got, expected)) > MOST_WRONG)
      return fail('The result is not the expected picture.', KERNEL_LOG);
    return pass(`${picture.format} to ${got.format}, copies: ${theirs.status().copies}`);
  } catch (error) {
    if (asError(error).message.includes(FAILED_TRIAL)) return fail(`It agreed to this, but ${FAILED_TRIAL}.`, REMEDY);
    const refusal =
      codeOf(error) === 'NO_CONVERTER' && /it (cannot|does not|knows|takes)[^.;]*/.exec(asError(error).message)?.[0];
    return refusal ? skip(refusal) : fail(error, KERNEL_LOG);
  }
}

/** `takes` and `gives` are the device's formats. */
export async function checkConverter(
  device: TransformOptions,
  takes: readonly string[],
  gives: readonly string[],
  report: SelftestReport,
): Promise<void> {
  const from = ['YUYV', 'NV12', 'RGB3', 'XR24'].find((name) => takes.includes(name));
  const format = ['XR24', 'RGB3', 'NV12', 'YUYV'].find((name) => gives.includes(name));
  if (!from || !format) return report('convert', skip('It has none of the usual formats.'));
  using picture = await knownPicture(from, { width: 320, height: 240 });
  for (const [name, job] of Object.entries(JOBS)) report(name, await run(picture, { ...job, format }, device));
}
