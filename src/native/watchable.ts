/** A descriptor that the event loop can watch. */
export interface Watchable {
  /** Sets the callback. The object then lives until it is closed. */
  onEvents(callback: (events: number) => void): void;
  /** Sets the events of interest. Zero stops watching. */
  watch(events: number): void;
}
