// Which tier runs a test file. A file that no row names is in the quick tier, `npm test`.

/** Patterns of files under test/, without `.test.js`. */
const TIERS = {
  // npm run test:system: real peers and packaging.
  system: [
    'cli/{package,recording}',
    'clients/{pipes,publishing,python}',
    'core/*',
    'daemon/systemd',
    'gstreamer/*',
    'http/{page,routes,slow-viewers}',
    'vision/{detect,files}',
    'zmq/{curve,namespaces,publishing,source}',
  ],
  // npm run test:device: boots the guest, which runs IN_THE_GUEST.
  device: ['guest/*'],
  // npm run test:release, whose other parts are in scripts/test-release.sh.
  release: ['clients/cross'],
};

/** These need V4L2 drivers, so no tier runs them outside the guest. */
const ON_DRIVERS = ['device/*', 'hardware/*'];
/** Quick files that the guest runs again, as a dma-buf can change what they see. */
const ALSO_ON_DMA_BUFS = ['sharing/*'];

const files = (patterns) => patterns.map((pattern) => `test/${pattern}.test.js`);

export const IN_THE_GUEST = files([...ON_DRIVERS, ...ALSO_ON_DMA_BUFS]);

/** Each tier's files, as Vitest's options. */
export const FILES = {
  quick: { include: files(['**/*']), exclude: files([...Object.values(TIERS).flat(), ...ON_DRIVERS]) },
  ...Object.fromEntries(Object.entries(TIERS).map(([tier, patterns]) => [tier, { include: files(patterns) }])),
};
