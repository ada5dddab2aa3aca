// A node's life as a state machine: its phases, the events that lead from one to another, and the deadline on each.

/** For each phase: the events that it takes, and the phase that each leads to. No other step is possible. */
const TRANSITIONS = {
  /** The node is not open, and opens as soon as its inputs have a format. */
  waiting: { open: 'opening', retire: 'closed' },
  /** The node's `open` is running. */
  opening: { opened: 'open', bypass: 'bypassed', close: 'closing' },
  /** The node takes frames. It starts once the graph runs; a source starts once the nodes that it feeds are open. */
  open: { start: 'starting', close: 'closing' },
  /** The node's `start` is running. */
  starting: { started: 'running', close: 'closing' },
  /** The node is at work, or has ended and still has its figures. */
  running: { close: 'closing' },
  /** The node had nothing to do for its input, so frames go around it. */
  bypassed: { close: 'closing' },
  /** The node's `close` is running, or an abandoned `open` has yet to return. */
  closing: { retry: 'waiting', backOff: 'backoff', retire: 'closed' },
  /** The node has failed, and waits to be tried again. */
  backoff: { retry: 'waiting', retire: 'closed' },
  /** The node is never opened again. */
  closed: {},
} as const;

export type Phase = keyof typeof TRANSITIONS;
export type LifecycleEvent = { [P in Phase]: keyof (typeof TRANSITIONS)[P] }[Phase];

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
  open: 60_000,
  start: 60_000,
  close: 5000,
  abandon: 1000,
  flush: 1000,
  others: 10_000,
  untrusted: 1000,
  firstRetry: 250,
  lastRetry: 30_000,
};

export class Lifecycle {
  phase: Phase = 'waiting';
  /** When the phase began, as `performance.now()` counts. */
  since = 0;
  /** Whether the phase has lasted so long that the other nodes no longer wait for its end. */
  overdue = false;
  readonly #timers: NodeJS.Timeout[] = [];

  /** Takes the step for an event, and cancels the deadlines of the phase that ends. */
  on(event: LifecycleEvent): void {
    const steps: Partial<Record<LifecycleEvent, Phase>> = TRANSITIONS[this.phase];
    const next = steps[event];
    if (!next) throw new Error(`A node that is ${this.phase} cannot take the event "${event}".`);
    this.phase = next;
    this.since = performance.now();
    this.overdue = false;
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
