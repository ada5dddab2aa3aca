// Whether this machine has a GPU at all. Asking EGL would load a driver of many megabytes into every transform's process.
import { readdir } from 'node:fs/promises';

const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(() => []);

/** The vendors' drivers for Mali, Vivante and Tegra have device nodes of their own. */
export async function hasGpu(): Promise<boolean> {
  const [drm, others] = await Promise.all([namesIn('/dev/dri'), namesIn('/dev')]);
  return drm.some((name) => name.startsWith('renderD')) || others.some((name) => /^(mali\d|galcore|nvgpu)$/.test(name));
}
