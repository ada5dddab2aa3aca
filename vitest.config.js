import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { FILES, GUEST_FILES, startsFirst } from './test/tiers.js';

const { FRAMEWIRE_GUEST, FRAMEWIRE_GUEST_FILES = 'all', FRAMEWIRE_HARDWARE } = process.env;

const common = {
  // Tests wait on events. These limits only turn a hang into a failure.
  testTimeout: 60_000,
  hookTimeout: 60_000,
  // The built package is tested as Node itself loads it.
  server: { deps: { external: [/\/dist\//] } },
};

class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((a, b) => startsFirst(b.moduleId) - startsFirst(a.moduleId));
  }
}

// Only guests run side by side within a file, and each keeps a core busy.
const maxConcurrency = availableParallelism();

/** A project for each tier, so that `npx vitest run FILE` runs a file of any, and builds what that tier needs. */
const tiers = {
  projects: Object.entries(FILES).map(([name, files]) => ({
    test: { ...common, ...files, name, maxConcurrency, globalSetup: 'test/support/build-helpers.js' },
  })),
  // A test spends much of its time waiting for frames, so there are more files at once than cores.
  maxWorkers: Math.min(availableParallelism() + 1, 8),
  sequence: { sequencer: LongestFirst },
};

// Files take turns with the devices.
const hardware = { ...common, include: ['test/hardware/*.test.js'], fileParallelism: false };

// Loading a module is slow under emulation, so the files share one process.
const guest = {
  ...hardware,
  ...GUEST_FILES[FRAMEWIRE_GUEST_FILES],
  isolate: false,
  testTimeout: 180_000,
  hookTimeout: 240_000,
};

export default defineConfig({ test: FRAMEWIRE_HARDWARE === '1' ? hardware : FRAMEWIRE_GUEST === '1' ? guest : tiers });
