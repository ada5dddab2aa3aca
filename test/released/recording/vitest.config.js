// Recording runs under Vitest, which ends the processes and removes the folders that the probes make.
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/released/recording/*.record.js'],
    testTimeout: 120_000,
    server: { deps: { external: [/\/dist\//] } },
  },
});
