import { defineConfig } from 'vitest/config';

// Inside the QEMU guest the device suites run, and the sharing suites run again on dma-bufs.
const guest = process.env.FRAMEWIRE_GUEST === '1';

export default defineConfig({
  test: {
    include: guest ? ['test/device/*.test.js', 'test/sharing/*.test.js'] : ['test/**/*.test.js'],
    exclude: guest ? [] : ['test/device/**'],
    globalSetup: guest ? [] : ['test/support/build-helpers.js'],
    // Tests wait on events. These limits only turn a hang into a failure.
    testTimeout: guest ? 240_000 : 60_000,
    hookTimeout: guest ? 240_000 : 60_000,
    fileParallelism: false,
    isolate: !guest,
    // The built package is tested as Node itself loads it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
