// framewiresrc in the suite that every client passes.
import { beforeEach } from 'vitest';
import { conformance } from '../clients/conformance.js';
import { driver } from './support.js';

export function sourceConformance(variant) {
  beforeEach(({ task, skip }) => {
    if (/tiled frame.*true/.test(task.name)) skip('GStreamer 1.22 has no caps for a DRM modifier');
  });
  conformance(driver(variant));
}
