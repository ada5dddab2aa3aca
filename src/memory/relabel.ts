import type { StreamDescription } from '../media/description.js';
import type { Frame } from '../media/frame.js';
import { LocalFrame } from './buffer-frame.js';
import { type Claim, Loan } from './loan.js';

/** Another face of a loan. Every hold is the original's, so that its owner can still count and revoke them. */
class RelabelledLoan extends Loan {
  override readonly claims: Claim[];
  readonly #original: Loan;

  constructor(original: Loan, description: StreamDescription) {
    super({ ...original.content, description }, () => undefined);
    this.#original = original;
    this.claims = original.claims;
  }

  override get collected(): boolean {
    return this.#original.collected;
  }

  override get revocable(): boolean {
    return this.#original.revocable;
  }

  override pin(): void {
    this.#original.pin();
  }

  override unpin(): void {
    this.#original.unpin();
  }

  override removeClaim(claim: Claim): void {
    this.#original.removeClaim(claim);
  }

  override abandon(): void {
    this.#original.abandon();
  }
}

/** A second hold on a frame's buffer, under a description with the same layout. Undefined for another host's frame. */
export function relabel(frame: Frame, description: StreamDescription): Frame | undefined {
  if (!(frame instanceof LocalFrame)) return undefined;
  return new LocalFrame(new RelabelledLoan(LocalFrame.share(frame), description));
}
