// framewiresrc in the suite that every client passes.
import { conformance } from '../clients/conformance.js';
import { driver } from './support.js';

/** GStreamer 1.22 has no caps for a DRM modifier, so the element has no way to ask for one. */
export const sourceConformance = (variant) => conformance(driver(variant), { modifiers: false });
