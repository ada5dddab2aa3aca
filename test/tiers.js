// Which tier runs a test file. Its name says so: NAME.TIER.test.js, or NAME.test.js for the quick tier, `npm test`.

/**
 * - system: real peers, packaging, and the longer suites of whole commands.
 * - device: boots the guests, which run GUEST_FILES.
 * - release: its other parts are in scripts/test-release.sh.
 */
const TIERS = Object.fromEntries(['system', 'device', 'release'].map((tier) => [tier, [`**/*.${tier}`]]));

/** These need V4L2 drivers, so no tier runs them outside the guest. */
const ON_DRIVERS = ['device/*', 'hardware/*'];
/** These have a guest of their own, with vimc in place of vivid. */
const ON_VIMC = ['vimc/*'];
/** These need what only the release tier's Linux 5.10 has. */
const ON_OLD_KERNEL = ['old-kernel/*'];
/** Quick files that the guest runs again, as a dma-buf can change what they see. */
const ALSO_ON_DMA_BUFS = ['sharing/{chain,encoding-in-place,faults,leases,model,running-out,views}'];

/** Two guests run side by side, one for each of vicodec's APIs. Both run these. */
const IN_BOTH_GUESTS = ['hardware/*', 'device/vicodec'];
/** The second guest also takes these off the first, so that they end together. */
const IN_THE_SECOND = ['device/{gstreamer,memory,permissions,recovery,desktop,selftest}'];

/** These take longest. They start first, so that no run ends with one of them alone. */
const LONGEST = ['cli/package.system', 'cli/recording.system', 'unit/codecs'];

const files = (patterns) => patterns.map((pattern) => `test/${pattern}.test.js`);

export const startsFirst = (path) => files(LONGEST).some((file) => path.endsWith(`/${file}`));

/** Each guest's files, as Vitest's options. A guest that is started by hand has them `all`. */
const all = { include: files([...ON_DRIVERS, ...ALSO_ON_DMA_BUFS]) };
export const GUEST_FILES = {
  all,
  first: { ...all, exclude: files(IN_THE_SECOND) },
  vimc: { include: files(ON_VIMC) },
  old: { include: files([...ON_OLD_KERNEL, 'device/{capture,memory,vicodec}', 'hardware/*', ...ALSO_ON_DMA_BUFS]) },
  second: { include: files([...IN_BOTH_GUESTS, ...IN_THE_SECOND]) },
};

/** Each tier's files, as Vitest's options. */
export const FILES = {
  quick: {
    include: files(['**/*']),
    exclude: files([...Object.values(TIERS).flat(), ...ON_DRIVERS, ...ON_VIMC, ...ON_OLD_KERNEL]),
  },
  ...Object.fromEntries(Object.entries(TIERS).map(([tier, patterns]) => [tier, { include: files(patterns) }])),
};
