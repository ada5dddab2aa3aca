// The passwords in a pipeline.
import { expect, test } from 'vitest';
import { redact, redactorFor } from '../../dist/base/secrets.js';

test.for([
  ['rtspsrc user-id=admin user-pw=hunter2 latency=0 ! x', 'rtspsrc user-id=admin user-pw=*** latency=0 ! x'],
  ['rtspsrc user-pw=my hunter2 ! x', 'rtspsrc user-pw=*** ! x'],
  ['rtspsrc user-pw="a ! b c=d" ! x', 'rtspsrc user-pw=*** ! x'],
  ["rtspsrc 'user-pw=a ! b' ! x", "rtspsrc 'user-pw=*** ! x"],
  ["rtspsrc user-pw=hun'ter2 ! x", 'rtspsrc user-pw=***'],
  ['rtspsrc proxy-pw = a!b ! x', 'rtspsrc proxy-pw =*** ! x'],
  ['rtspsrc user-pw hunter2 ! x', 'rtspsrc user-pw *** ! x'],
  ['rtspsrc proxy=me:hunter2@gate:80 ! x', 'rtspsrc proxy=me:*** ! x'],
  ['srtsrc passphrase=hunter2 ! x', 'srtsrc passphrase=*** ! x'],
  ['rtspsrc location=rtsp://me:my pw@cam/a ! x', 'rtspsrc location=rtsp://me:***@cam/a ! x'],
  ['src location="http://me:a@cam/?password=b" ! x', 'src location="http://me:***@cam/?password=***" ! x'],
  ['x264enc key-int-max=30 pass=quant ! x', 'x264enc key-int-max=30 pass=quant ! x'],
])('%s is shown as %s', ([pipeline, shown]) => {
  for (const start of ['gst:', '--device=gst:']) {
    expect([redact(start + pipeline), redact(start + pipeline, true)]).toEqual([start + shown, start + shown]);
  }
  expect(redact(pipeline, true)).toBe(shown);
  expect(redact(`It is gst:${shown}`)).toBe(`It is gst:${shown}`);
});

test('a word of a password is hidden where GStreamer quotes it alone', () => {
  const hide = redactorFor("rtspsrc user-pw=my hun'ter'2 ! rtph264depay");
  expect(hide('no element "hunter2" before rtph264depay')).toBe('no element "***" before rtph264depay');
});
