import { defineConfig } from 'vitest/config';

// Inside the QEMU guest the device suites run, and the sharing suites run again on dma-bufs.
const guest = process.env.FRAMEWIRE_GUEST === '1';
const hardware = process.env.FRAMEWIRE_HARDWARE === '1';

export default defineConfig({
  test: {
    include: [`test/${hardware ? 'hardware' : guest ? '{device,sharing,hardware}' : '*'}/*.test.js`],
    exclude: guest || hardware ? [] : ['test/{device,hardware}/*'],
    globalSetup: guest || hardware ? [] : ['test/support/build-helpers.js'],
    // Tests wait on events. These limits only turn a hang into a failure.
    testTimeout: guest ? 180_000 : 60_000,
    hookTimeout: guest ? 240_000 : 60_000,
    fileParallelism: false,
    isolate: !guest,
    // The built package is tested as Node itself loads it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
