/** Lease rule 5: an encoded stream starts, and resumes after a gap, at a keyframe. Every raw frame is one. */
export class KeyframeGate {
  /** Whether frames are being held back until the next keyframe. */
  waiting: boolean;

  /** A reader that joins a stream which is under way starts out `waiting`. */
  constructor(waiting: boolean) {
    this.waiting = waiting;
  }

  /** Notes that a frame has been missed, which makes the frames up to the next keyframe undecodable. */
  gap(): void {
    this.waiting = true;
  }

  /** Whether the next frame may pass. */
  admits(keyframe: boolean): boolean {
    this.waiting &&= !keyframe;
    return !this.waiting;
  }
}
