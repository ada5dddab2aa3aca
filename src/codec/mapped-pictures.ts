// Shows FFmpeg a frame where it lies. node-av cannot wrap memory, but it can import a descriptor and map that.
import type * as lib from 'node-av/lib';
import { assertDefined } from '../base/errors.js';
import type { ColourTags } from '../media/colour-tags.js';
import { formatNamed } from '../media/formats.js';
import type { Frame } from '../media/frame.js';
import { check, type Libav, pixelFormatOf, setColour } from '../media/libav.js';
import type { FrameInfo } from '../memory/frame-info.js';
import { LocalFrame } from '../memory/local-frame.js';
import type { SharedBuffer } from '../memory/shared-buffer.js';
import type { Rectangle } from '../native/v4l2.js';

/** AV_HWFRAME_MAP_READ. */
const FOR_READING = 1;

interface Mapping {
  readonly picture: lib.Frame;
  readonly extents: FrameInfo['extents'];
  /** Stops listening for the end of its buffer. */
  readonly forget: () => void;
}

/**
 * Maps each buffer once, and keeps the mapping for as long as the buffer lives. All frames must have the same
 * description.
 */
export class MappedPictures {
  readonly #av: Libav;
  readonly #area: Rectangle;
  readonly #colour: ColourTags;
  readonly #mappings = new Map<SharedBuffer, Mapping>();
  #failed = false;

  constructor(av: Libav, area: Rectangle, colour: ColourTags) {
    this.#av = av;
    this.#area = area;
    this.#colour = colour;
  }

  /**
   * The area of a frame, to be read inside the frame's guard. Undefined where it has to be copied instead.
   * That includes a frame that another host has not pinned, which could be revoked after an encoder had made it a reference.
   */
  of(frame: Frame): lib.Frame | undefined {
    const info = LocalFrame.infoOf(frame);
    if (this.#failed || info?.pinned === false || info?.buffer.regions.length !== 1 || info.description.secure)
      return undefined;
    const { buffer, extents } = info;
    const known = this.#mappings.get(buffer);
    if (known?.extents.every(({ offset }, plane) => offset === extents[plane]?.offset)) return known.picture;
    this.#drop(buffer);
    try {
      const picture = this.#map(info);
      this.#mappings.set(buffer, { picture, extents, forget: buffer.onClose(() => this.#drop(buffer)) });
      return picture;
    } catch {
      // Mapping fails with a build of node-av that lacks libdrm, for example. The caller then copies the picture.
      this.#failed = true;
      return undefined;
    }
  }

  close(): void {
    for (const buffer of this.#mappings.keys()) this.#drop(buffer);
  }

  #drop(buffer: SharedBuffer): void {
    const mapping = this.#mappings.get(buffer);
    this.#mappings.delete(buffer);
    mapping?.forget();
    mapping?.picture.free();
  }

  #map({ buffer, description, extents }: FrameInfo): lib.Frame {
    const av = this.#av;
    const { x, y, width, height } = this.#area;
    const format = formatNamed(description.format);
    const swFormat = assertDefined(pixelFormatOf(av, format));
    const { fd, size } = buffer.region(0);
    const planes = format.planes.map(({ bytes, across, down }, index) => {
      const { stride } = assertDefined(description.planes[index]);
      const offset = assertDefined(extents[index]).offset + (y / down) * stride + (x / across) * bytes;
      // FFmpeg maps up to the furthest end of a plane, and a dma-buf cannot be mapped past its own end.
      return { fd, stride, offset, size: size - offset };
    });
    // Mapping needs a DRM context, but no device behind it.
    using device = new av.HardwareDeviceContext();
    device.alloc(av.C.AV_HWDEVICE_TYPE_DRM);
    check(av, device.init(), 'map a picture');
    using frames = new av.HardwareFramesContext();
    frames.alloc(device);
    Object.assign(frames, { format: av.C.AV_PIX_FMT_DRM_PRIME, swFormat, width, height });
    check(av, frames.init(), 'map a picture');
    using imported = av.Frame.fromDmaBuf({ planes, modifier: '0' }, { width, height, swFormat });
    imported.hwFramesCtx = frames;
    using picture = new av.Frame();
    picture.alloc();
    picture.format = swFormat;
    check(av, frames.map(picture, imported, FOR_READING), 'map a picture');
    setColour(av, picture, this.#colour);
    return assertDefined(picture.clone() ?? undefined);
  }
}
