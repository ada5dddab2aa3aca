import { FramewireError, assertDefined } from '../base/errors.js';
import { quote } from '../base/text.js';
import { arrange, arrangeCompressed, type Arrangement } from '../media/description.js';
import { formatOfCode, fourccName } from '../media/formats.js';
import type { DriverFormat } from '../native/v4l2.js';

export const DEFAULT_COLORIMETRY = { colorspace: 0, transfer: 0, matrix: 0, range: 0 };

/** Where a driver's planes are. Some give NV12 as two buffers, so its count of them decides, not the fourcc. */
export function arrangementOf(path: string, driver: DriverFormat): Arrangement {
  const format = formatOfCode(driver.fourcc);
  const sizes = driver.planes.map((plane) => plane.size);
  if (format?.family === 'compressed' && sizes.length === 1) return arrangeCompressed(assertDefined(sizes[0]));
  if (format && (sizes.length === 1 || sizes.length === format.planes.length)) {
    const strides = driver.planes.map((plane) => plane.stride);
    const arrangement = arrange(format, driver.width, driver.height, strides, sizes.length > 1);
    if (arrangement.sizes.every((size, index) => size <= assertDefined(sizes[index]))) return { ...arrangement, sizes };
  }
  throw new FramewireError(
    'FORMAT_UNSUPPORTED',
    `The driver of ${quote(path)} chose ${driver.width}x${driver.height} ${fourccName(driver.fourcc)} in buffers of ` +
      `${sizes.join(' + ')} bytes, which Framewire cannot make sense of. Choose another format or size.`,
  );
}
