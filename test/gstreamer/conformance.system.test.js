import { describeUnless } from '../support/tools.js';
import { lackingGStreamer } from './build.js';
import { sourceConformance } from './conformance.js';

describeUnless(lackingGStreamer(), 'framewiresrc, under AddressSanitizer and UBSan', () =>
  sourceConformance('checked'),
);
