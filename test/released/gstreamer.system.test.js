// The GStreamer elements keep the properties that were released.
import { expect, test } from 'vitest';
import { lackingGStreamer } from '../gstreamer/build.js';
import { describeUnless } from '../support/tools.js';
import { gstreamer } from './probes/gstreamer.js';
import { lost, recordOf } from './records.js';

describeUnless(lackingGStreamer(), 'interface/gstreamer.yaml', () => {
  test('still holds', async () => expect(lost(recordOf('gstreamer'), await gstreamer())).toEqual([]));
});
