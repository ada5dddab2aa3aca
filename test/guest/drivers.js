// The capture and codec suites in the guest, under each driver that test/support/ioctl-spy.c plays.
// Arguments limit it to some of them.
import build from '../support/build-helpers.js';
import { boot, VITEST } from './boot.js';

const BOTH = 'test/device/capture test/hardware';
/** `without` names the test that asks for just what the driver lacks. test/device/drivers.test.js has what happens then. */
const DRIVERS = {
  viv_v4l2_device: { suites: BOTH },
  'mxc-isi': { suites: BOTH, without: 'adjusted size and rate' },
  uvcvideo: { suites: BOTH, without: 'with a bad control' },
  unicam: { suites: BOTH, without: 'adjusted size and rate' },
  'bcm2835-codec': { suites: BOTH },
  // It has no camera.
  pispbe: { suites: 'test/hardware' },
};

build({ name: 'quick' });
for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(DRIVERS)) {
  const { suites, without } = DRIVERS[name];
  const command = `${VITEST} ${suites} ${without ? `-t '^(?!.*${without})'` : ''} && echo passed > /run/out/result`;
  const passed = await boot(`SPY_DRIVER=${name} LD_PRELOAD=$PWD/build/test/ioctl-spy.so ${command}`);
  console.log(`== ${name}: ${passed ? 'passed' : 'FAILED'}`);
  if (!passed) process.exitCode = 1;
}
