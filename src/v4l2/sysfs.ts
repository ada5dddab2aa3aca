// What is known of a video node without opening it. Opening one is not harmless: it wakes a USB camera, and powers a sensor.
import { readFile, readlink, stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { printable } from '../base/text.js';

/** The names that drivers give to nodes which capture. Codecs and converters have none of these. */
const CAPTURE_NAME =
  /(^|[^a-z])(cap|capture|mainpath|selfpath|rawrd\d|rawwr\d)([^a-z]|$)|^(unicam|rp1-cfe|rkcif|stream_cif|viv_v4l2)/i;

export interface Unopened {
  readonly name: string;
  /** Whether it is surely no codec or converter. */
  readonly captures: boolean;
  /** Set if merely opening it could stall a camera that is running. It is then of this kind. */
  readonly fragile: 'camera' | 'metadata' | undefined;
}

const numberOf = (rdev: number): string => `${(rdev >> 8) & 0xfff}:${(rdev & 0xff) | ((rdev >> 12) & 0xfff00)}`;

export const sysfsFolderOf = (rdev: number): string => `/sys/dev/char/${numberOf(rdev)}`;

export async function lookAt(path: string): Promise<Unopened> {
  const { rdev = 0 } = (await stat(path).catch(() => undefined)) ?? {};
  const folder = sysfsFolderOf(rdev);
  const text = (file: string): Promise<string> => readFile(file, 'utf8').catch(() => '');
  const name = printable((await text(`${folder}/name`)).trim());
  const driver = basename(await readlink(`${folder}/device/driver`).catch(() => ''));
  const byUdev = /^E:ID_V4L_CAPABILITIES=:capture:$/m.test(await text(`/run/udev/data/c${numberOf(rdev)}`));
  // NXP's own ISI driver stops the sensor when any handle closes. The Pi's unicam does not start while its metadata node is open.
  const fragile = /^mxc_isi\.\d+\.capture$/.test(name) ? 'camera' : name === 'unicam-embedded' ? 'metadata' : undefined;
  return { name, fragile, captures: driver === 'uvcvideo' || byUdev || CAPTURE_NAME.test(name) };
}
