// The G2D back end, against a stand-in for NXP's library.
import { expect, test } from 'vitest';
import { withG2d } from './g2d.js';

const CROP = { crop: { x: 16, y: 4, width: 288, height: 170 }, flip: 'vertical' };
const JOBS = [
  CROP,
  { flip: 'horizontal' },
  { flip: 'vertical', rotate: 90 },
  { flip: 'both', rotate: 90 },
  { ...CROP, text: 'A' },
];

test.for([{}, { version: '6.4.11:1049711:abc', wide: true }, { version: null }, { version: null, wide: true }])(
  'with the structs of %j it crops, flips, turns and scales',
  async (library) => {
    const results = await withG2d([...JOBS, { width: 160 }], library);
    expect(results).toMatchObject([
      ...JOBS.map(() => ({ same: true, backend: 'g2d', copies: 2 })),
      { backend: 'g2d', loaded: 'once' },
    ]);
  },
);

test.for([
  ['crop', CROP],
  ['scale', { width: 300, height: 170 }],
  ['flip', { flip: 'horizontal' }],
])('one that ignores a %s does not pass its trial', async ([fault, job]) => {
  const [automatic, insisting] = await withG2d([job, { ...job, backend: 'g2d' }], { fault });
  expect([automatic.backend, automatic.backendReason]).toEqual([
    expect.not.stringMatching('g2d'),
    expect.stringMatching('G2D: a trial picture'),
  ]);
  expect(insisting.message).toMatch(/^No converter turns .*a trial picture/);
});

test('an unknown version and a format that it lacks are passed over, and one that fails gives way to the CPU', async () => {
  expect(await withG2d([CROP, { format: 'GREY' }], { version: '7.0.0:1:abc' })).toMatchObject([
    { same: true, backendReason: expect.stringMatching('its version, 7.0.0, is not one') },
    { backendReason: expect.stringMatching('it does not know GREY') },
  ]);
  expect(await withG2d([CROP], { fault: 'fail' })).toMatchObject([
    { same: true, backendReason: expect.stringMatching('the converter failed') },
  ]);
});
