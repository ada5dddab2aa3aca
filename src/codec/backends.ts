// The choice of a back end, and the life of its sessions.
import { FramewireError } from '../base/errors.js';
import type { DeviceInfo } from '../v4l2/discovery.js';
import { findCodecs, type Role } from './find-codecs.js';
import type { Codec } from './packet.js';
import type { BackendOptions } from './settings.js';

/** A codec that fails more often than this with no output between is given up on. */
const MAX_FAILURES = 3;

/** Chooses the device of one encoder or decoder, and says what is to follow when that fails. */
export class BackendChoice {
  /** The hardware device that was chosen most recently. Undefined for the software codec. */
  device: DeviceInfo | undefined;
  readonly #role: Role;
  readonly #options: BackendOptions;
  /** The paths of the devices that were given up on. */
  readonly #givenUp = new Set<string>();
  #failures = 0;

  constructor(role: Role, options: BackendOptions) {
    this.#role = role;
    this.#options = options;
  }

  /**
   * Opens the first hardware that will do, and else, if the options allow, software.
   * `passedOver` has sentences on why better choices were not taken.
   */
  async choose<T>(
    codec: Codec,
    open: (device: DeviceInfo | undefined) => Promise<T>,
  ): Promise<{ session: T; passedOver: string }> {
    const role = this.#role;
    const options = this.#options;
    const errors: FramewireError[] = [];
    const note = (error: unknown): undefined => {
      if (!(error instanceof FramewireError) || error.code === 'ADDON_MISSING') throw error;
      errors.push(error);
      return undefined;
    };
    const hardware = options.backend === 'software' ? [] : ((await findCodecs(role, codec, options).catch(note)) ?? []);
    const software = options.backend === 'software' || this.#isAutomatic() ? [undefined] : [];
    for (const device of [...hardware.filter(({ path }) => !this.#givenUp.has(path)), ...software]) {
      const session = await open(device).catch(note);
      if (!session) continue;
      this.device = device;
      return { session, passedOver: errors.map(({ message }) => message).join(' ') };
    }
    const remedy =
      software.length > 0 ? [] : [`"framewire devices" lists the ${role}s, and the backend "software" needs none.`];
    const code = errors.find((error) => error.code !== 'NO_CODEC')?.code ?? 'NO_CODEC';
    throw new FramewireError(code, [...errors.map(({ message }) => message), ...remedy].join(' '));
  }

  /** The codec has given output. */
  succeeded(): void {
    this.#failures = 0;
  }

  /** Counts a failure. One that is `lasting` would only come again, so the codec is given up on at once. */
  failed(lasting = false): 'reopen' | 'choose again' | 'give up' {
    if (!lasting && ++this.#failures <= MAX_FAILURES) return 'reopen';
    if (!this.device || !this.#isAutomatic()) return 'give up';
    this.#givenUp.add(this.device.path);
    this.device = undefined;
    this.#failures = 0;
    return 'choose again';
  }

  #isAutomatic(): boolean {
    const { backend = 'auto', device } = this.#options;
    return backend === 'auto' && device === undefined;
  }
}

/** The session that is open, if one is. */
export class SessionSlot<T extends { drain(): Promise<void>; close(): Promise<void> }> {
  current: T | undefined;

  /** Has it put out what it still has, and closes it. */
  async finish(): Promise<void> {
    await this.current?.drain();
    await this.drop();
  }

  async drop(): Promise<void> {
    await this.take()?.close();
  }

  /** Empties the slot. */
  take(): T | undefined {
    const session = this.current;
    this.current = undefined;
    return session;
  }
}

/** Drivers keep whole microseconds of a timestamp. This gives each frame a rising one, and finds the frame again. */
export class PendingOrigins<T extends { timestamp: bigint }> {
  static readonly #LIMIT = 64;
  readonly #issued = new Map<bigint, T>();
  #last = -1n;

  issue(facts: T): bigint {
    const whole = (facts.timestamp / 1000n) * 1000n;
    const ticket = this.#issued.has(whole) || whole === this.#last ? this.#last + 1000n : whole;
    this.#issued.set((this.#last = ticket), facts);
    // A codec may drop frames, whose tickets then never come back.
    for (const old of this.#issued.keys()) if (this.#issued.size > PendingOrigins.#LIMIT) this.#issued.delete(old);
    return ticket;
  }

  peek(ticket: bigint): T | undefined {
    return this.#issued.get(ticket);
  }

  redeem(ticket: bigint): T | undefined {
    const facts = this.#issued.get(ticket);
    this.#issued.delete(ticket);
    return facts;
  }
}
