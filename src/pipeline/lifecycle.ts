// The steps of a node's life, the ways from one to another, and the deadline on each.

/**
 * | Phase      | The node                                                            |
 * | ---------- | ------------------------------------------------------------------- |
 * | `waiting`  | is not open, and opens as soon as its inputs have a format          |
 * | `opening`  | is in its `open`                                                    |
 * | `open`     | takes frames. It starts once the graph runs, and a source once the nodes that it feeds are open |
 * | `starting` | is in its `start`                                                   |
 * | `running`  | is at work, or has ended and still has its figures                  |
 * | `bypassed` | had nothing to do for its input                                     |
 * | `closing`  | is in its `close`, or has yet to come out of an `open` that was abandoned |
 * | `backoff`  | has failed, and waits to be tried again                             |
 * | `closed`   | is never opened again                                               |
 */
export type Phase = keyof typeof NEXT;

const NEXT = {
  waiting: ['opening', 'closed'],
  opening: ['open', 'bypassed', 'closing'],
  open: ['starting', 'closing'],
  starting: ['running', 'closing'],
  running: ['closing'],
  bypassed: ['closing'],
  closing: ['waiting', 'backoff', 'closed'],
  backoff: ['waiting', 'closed'],
  closed: [],
} as const;

/** In milliseconds. */
export interface Timeouts {
  /** A node that takes longer over one of these two has failed. */
  open: number;
  start: number;
  /** Past this, the node is left behind with a warning. */
  close: number;
  /** For an `open` that is under way when the node is closed. */
  abandon: number;
  /** For a node to put out what is inside it, before the nodes after it hear that the source is lost. */
  flush: number;
  /** How long a source's start, or a reload, waits for another node to open or close; and for one of the user's own. */
  others: number;
  untrusted: number;
  /** The first and the longest wait before a failed node is tried again. */
  firstRetry: number;
  lastRetry: number;
}

export const TIMEOUTS: Timeouts = {
  ...{ open: 60_000, start: 60_000, close: 5000, abandon: 1000, flush: 1000 },
  ...{ others: 10_000, untrusted: 1000, firstRetry: 250, lastRetry: 30_000 },
};

export class Lifecycle {
  phase: Phase = 'waiting';
  #timers: NodeJS.Timeout[] = [];

  /** Cancels the deadlines of the phase that ends. */
  enter(phase: Phase): void {
    const allowed: readonly Phase[] = NEXT[this.phase];
    if (!allowed.includes(phase)) throw new Error(`A node cannot go from ${this.phase} to ${phase}.`);
    this.phase = phase;
    this.#timers.splice(0).forEach(clearTimeout);
  }

  is(...phases: Phase[]): boolean {
    return phases.includes(this.phase);
  }

  /** Calls `action` if the present phase lasts that long. */
  after(milliseconds: number, action: () => void): void {
    if (milliseconds !== Infinity) this.#timers.push(setTimeout(action, milliseconds));
  }
}
