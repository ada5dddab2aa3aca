// How drivers differ, where they do not say so themselves. From their sources.
// Limits on size, and the ranges of controls, are asked of the driver instead.

export interface Traits {
  readonly hantro: boolean;
  /** The stride that it takes without a copy is a multiple of this. */
  readonly strideMultiple: number;
  /** Sides are padded to a multiple of this, and cropped again. */
  readonly sizeStep: number;
  /** Whether it heeds a plane's `data_offset`. */
  readonly dataOffset: boolean;
  /** Whether a crop may start elsewhere than at 0,0. */
  readonly cropOrigin: boolean;
  /** The encoder's deblocking filter is off unless it is asked for. */
  readonly needsDeblocking?: boolean;
  /** After a frame that it flags as spoilt, the encoder goes on by itself, with a keyframe. */
  readonly resumesAfterError?: boolean;
  /** The encoder silently lowers an H.265 bitrate above this. */
  readonly hevcBitrateCap?: number;
}

/** What is safe with a driver that nobody has read. */
const CAUTIOUS: Traits = { hantro: false, strideMultiple: 16, sizeStep: 2, dataOffset: false, cropOrigin: false };

const DRIVERS: Partial<Record<string, Partial<Traits>>> = {
  // Hantro VC8000E: i.MX 8M Plus.
  vsi_v4l2: { hantro: true, dataOffset: true, cropOrigin: true, hevcBitrateCap: 40_000_000 },
  // i.MX 95. It advertises its step of 8, but does not enforce it.
  'wave6-enc': {
    strideMultiple: 32,
    sizeStep: 8,
    dataOffset: true,
    cropOrigin: true,
    needsDeblocking: true,
    resumesAfterError: true,
  },
  // Raspberry Pi 4 and earlier. Planar YUV needs 64, and the rest 32.
  'bcm2835-codec': { strideMultiple: 64 },
  // i.MX 6.
  coda: {},
};

export function traitsOf(driver: string): Traits {
  return { ...CAUTIOUS, ...DRIVERS[driver] };
}

/** USB cameras, whose drivers copy each packet into the buffer. */
export const fillsByCpu = (driver: string): boolean => ['uvcvideo', 'stk1160', 'pwc', 'em28xx'].includes(driver);

/** The Raspberry Pis' ISPs have capture nodes, but take their pictures from memory. */
export const isFedFromMemory = (driver: string): boolean => ['pispbe', 'bcm2835-isp'].includes(driver);

/** The i.MX 8M Plus's ISP takes an interval's denominator as the rate, and ignores its numerator. */
export const takesWholeRates = (driver: string): boolean => driver === 'viv_v4l2_device';

/** Rockchip's vendor ISP has no VIDIOC_G_PARM. It lists a range of intervals, and runs at the shortest. */
export const runsAtShortestInterval = (driver: string): boolean => /^rkisp_v\d/.test(driver);

/** The receiver in Rockchip's vendor kernels. Its nodes come before the ISP's, and give the sensor's raw mosaic. */
export const isRockchipReceiver = (driver: string): boolean => driver === 'rkcif';
export const ROCKCHIP_ISP_NODE = 'rkisp_mainpath';

/** The Raspberry Pi 5's receiver starts only when every node that has an enabled link is streaming. */
export const waitsForAllNodes = (driver: string): boolean => driver === 'rp1-cfe';

/** v4l2loopback. Its releases 0.12 and 0.13 shrink their ring for good, and for every reader, to the fewest buffers that were asked for. */
export const isLoopback = (driver: string): boolean => driver === 'v4l2 loopback';

/** How many buffers to ask such a driver for: the kernel's VIDEO_MAX_FRAME. */
export const ALL_BUFFERS = 32;

/** The i.MX ISI. Its converter runs only with three buffers queued for results, and shuts its own camera out. */
export const isIsi = (driver: string): boolean => /^mxc[-_]isi/.test(driver);
