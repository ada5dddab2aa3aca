/** Holds the warnings of an object that is still being opened, until its caller has had the chance to listen. */
export class EarlyWarnings {
  readonly #early: string[] = [];
  #emit: ((message: string) => unknown) | undefined;

  readonly add = (message: string): void => {
    if (this.#emit) this.#emit(message);
    else this.#early.push(message);
  };

  deliver(emit: (message: string) => unknown): void {
    this.#emit = emit;
    for (const message of this.#early.splice(0)) setImmediate(emit, message);
  }
}
