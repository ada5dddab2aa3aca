// The C client as boards run it, against a host of this machine's kind.
import { beforeAll, describe, test } from 'vitest';
import { describeUnless, lacking } from '../support/tools.js';
import { conformance } from './conformance.js';
import { buildC, cProgram } from './driver.js';
import { expectToSurviveFuzzing } from './fuzzing.js';

for (const [kind, compiler, emulator] of [
  ['arm64', 'aarch64-linux-gnu-g++', 'qemu-aarch64'],
  ['armhf', 'arm-linux-gnueabihf-g++', 'qemu-arm'],
]) {
  describeUnless(lacking(compiler, emulator), `the C client on ${kind}`, () => {
    beforeAll(() => buildC(kind, 'driver', 'fuzz'), 300_000);
    describe('blocking', () => conformance([emulator, cProgram(kind, 'driver')]));
    describe('in an event loop', () => conformance([emulator, cProgram(kind, 'driver'), 'poll']));
    // qemu-user itself leaks the descriptors of a message that has more than the program made room for.
    test('damaged messages do no harm', () =>
      expectToSurviveFuzzing([emulator, cProgram(kind, 'fuzz')], { rounds: 500, mostFds: 4 }));
  });
}
