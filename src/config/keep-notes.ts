// How long each recorder's `keep` lasts, for `check` to print.
import { plural } from '../base/text.js';
import type { Keep } from '../record/store/retention.js';
import type { PlannedNode } from './plan.js';

/** Bits a second of a usual 1080p IP camera, as the example where only the camera knows its bitrate. */
const USUAL_BITRATE = 4e6;

function inWords(seconds: number): string {
  if (seconds < 2 * 3600) return plural(Math.round(seconds / 60), 'minute');
  return seconds < 2 * 86_400 ? `${Math.round(seconds / 3600)} hours` : `${Math.round(seconds / 86_400)} days`;
}

const megabits = (bits: number): string => `${Number((bits / 1e6).toPrecision(2))} Mbit/s`;

export function keepNotes(nodes: readonly PlannedNode[]): string[] {
  return nodes.flatMap(({ id, spec, devices }) => {
    if (spec.type !== 'record') return [];
    const { keep = [], input } = spec.settings as { keep?: Keep[]; input: string };
    const { bytes, age } = keep.reduce<Keep>((all, each) => ({ ...all, ...each }), {});
    if (bytes === undefined) return [];
    const feeder = nodes.find((node) => node.id === input)?.spec;
    const own = feeder?.type === 'encode' ? (feeder.settings as { bitrate?: number }).bitrate : undefined;
    const isCertain = own !== undefined && feeder?.behaviour.gives?.coding !== undefined;
    const isIpCamera = devices.some((device) => device.includes('://'));
    const bitrate = (isCertain || !isIpCamera ? own : undefined) ?? USUAL_BITRATE;
    const seconds = Math.min((8 * bytes) / bitrate, (age ?? Infinity) / 1000);
    const rate = isCertain ? `at ${megabits(bitrate)}` : `if its video is ${megabits(bitrate)}`;
    const note = `${id} keeps about ${inWords(seconds)} ${rate}.`;
    if (age === undefined || seconds >= age / 1000) return [note];
    return [`${note} For ${inWords(age / 1000)}, "keep" needs ${Math.ceil((bitrate * age) / 8000 / 2 ** 30)}G.`];
  });
}
