/** Asks an encoder for a keyframe until one comes, but not so often that readers could spoil the stream for others. */
export class KeyframeRequests {
  #wanted = false;
  #askedAt = -Infinity;

  constructor(
    private readonly spacingMs: number,
    private readonly ask: () => void,
  ) {}

  readonly request = (): void => {
    this.#wanted = true;
    this.frame(false);
  };

  /** Call it with each frame of the stream. A request that came too soon, or went unanswered, is made now. */
  frame(keyframe: boolean): void {
    this.#wanted &&= !keyframe;
    if (!this.#wanted || performance.now() - this.#askedAt < this.spacingMs) return;
    this.#askedAt = performance.now();
    this.ask();
  }
}
