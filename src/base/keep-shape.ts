const kept: object[] = [];

/**
 * Keeps a blank object alive for good. Between frames no object of a frame's kind is alive, so a full collection would
 * discard V8's hidden class for it, and with that all the optimised code of a frame's path.
 */
export function keepShape(blank: object): void {
  kept.push(blank);
}
