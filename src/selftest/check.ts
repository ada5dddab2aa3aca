// One row of `framewire selftest`.
import { asError } from '../base/errors.js';

export interface Check {
  /** The device, or `system`. */
  subject: string;
  check: string;
  /** `skip` is for what a device does not claim to do, and for a camera that is in use. */
  result: 'pass' | 'warn' | 'fail' | 'skip';
  detail: string;
  remedy?: string;
}

export type Outcome = Pick<Check, 'result' | 'detail' | 'remedy'>;
export type SelftestReport = (check: string, outcome: Outcome) => void;

export const pass = (detail: string): Outcome => ({ result: 'pass', detail });
export const skip = (detail: string): Outcome => ({ result: 'skip', detail });
export const fail = (why: unknown, remedy: string): Outcome => ({
  result: 'fail',
  detail: asError(why).message,
  remedy,
});

export const KERNEL_LOG = 'See the kernel log (dmesg), and report it with the output of "framewire selftest --json".';
