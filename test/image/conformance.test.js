import { expect, test } from 'vitest';
import { FORMATS } from '../../dist/media/formats.js';
import { loadLibyuv } from '../../dist/image/libyuv.js';
import { NO_FFMPEG } from '../support/ffmpeg.js';
import { LAYOUTS } from '../support/layouts.js';
import { describeUnless } from '../support/tools.js';
import { conformsToFfmpeg } from '../support/transforms.js';

const NO_LIBYUV = await loadLibyuv().then(
  () => undefined,
  () => 'needs koffi and libyuv: npm install koffi; apt-get install libyuv0',
);

test('the suite knows every raw format in the table', () => {
  const raw = FORMATS.filter(({ family }) => family !== 'compressed' && family !== 'tensor');
  expect(Object.keys(LAYOUTS).sort()).toEqual(raw.map(({ name }) => name).sort());
});

describeUnless(NO_FFMPEG, 'the software back end', () => conformsToFfmpeg('software'));
describeUnless(NO_FFMPEG ?? NO_LIBYUV, 'the libyuv back end', () => conformsToFfmpeg('libyuv'));
