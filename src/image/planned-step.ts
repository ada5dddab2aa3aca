// The steps that a plan is made of: the addon's own, and calls into a library.
import type { Call, Grid, Step } from '../native/image.js';

/** A step that only a library has. */
export interface LibraryStep extends Pick<Step, 'from' | 'to'> {
  op: 'library';
  /** Whether a row of the result depends on no other row of the picture. */
  rowwise: boolean;
  /** Makes the call for these grids, or for the same band of each. */
  bind(from: readonly Grid[], to: readonly Grid[]): Call;
}

export type PlannedStep = Step | LibraryStep;
