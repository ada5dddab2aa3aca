// The choice of a back end, and the life of its sessions.
import { FramewireError } from '../base/errors.js';
import type { DeviceInfo } from '../v4l2/discovery.js';
import { findCodecs, type Role } from './find-codecs.js';
import type { Codec } from './packet.js';
import type { BackendOptions } from './settings.js';

/** A codec that fails this many times with no output between is given up on. */
export const MAX_FAILURES = 3;

export interface Chosen<T> {
  session: T;
  /** Undefined for software. */
  device: DeviceInfo | undefined;
  /** Sentences on why better choices were passed over. */
  passedOver: string;
}

/** Whether a codec that fails for good gives way to the next. */
export const isAutomatic = ({ backend = 'auto', device }: BackendOptions): boolean =>
  backend === 'auto' && device === undefined;

/** Opens the first hardware that will do, and else, if the options allow, software. `failed` are paths to pass over. */
export async function chooseBackend<T>(
  role: Role,
  codec: Codec,
  options: BackendOptions,
  open: (device: DeviceInfo | undefined) => Promise<T>,
  failed: ReadonlySet<string>,
): Promise<Chosen<T>> {
  const { backend } = options;
  const errors: FramewireError[] = [];
  const note = (error: unknown): undefined => {
    if (!(error instanceof FramewireError) || error.code === 'ADDON_MISSING') throw error;
    errors.push(error);
    return undefined;
  };
  const hardware = backend === 'software' ? [] : ((await findCodecs(role, codec, options).catch(note)) ?? []);
  const software = backend === 'software' || isAutomatic(options) ? [undefined] : [];
  for (const device of [...hardware.filter(({ path }) => !failed.has(path)), ...software]) {
    const session = await open(device).catch(note);
    if (session) return { session, device, passedOver: errors.map(({ message }) => message).join(' ') };
  }
  const remedy =
    software.length > 0 ? [] : [`"framewire devices" lists the ${role}s, and the backend "software" needs none.`];
  const code = errors.find((error) => error.code !== 'NO_CODEC')?.code ?? 'NO_CODEC';
  throw new FramewireError(code, [...errors.map(({ message }) => message), ...remedy].join(' '));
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
export class Tickets<T extends { timestamp: bigint }> {
  static readonly #LIMIT = 64;
  readonly #issued = new Map<bigint, T>();
  #last = -1n;

  issue(facts: T): bigint {
    const whole = (facts.timestamp / 1000n) * 1000n;
    const ticket = this.#issued.has(whole) || whole === this.#last ? this.#last + 1000n : whole;
    this.#issued.set((this.#last = ticket), facts);
    // A codec may drop frames, whose tickets then never come back.
    for (const old of this.#issued.keys()) if (this.#issued.size > Tickets.#LIMIT) this.#issued.delete(old);
    return ticket;
  }

  redeem(ticket: bigint): T | undefined {
    const facts = this.#issued.get(ticket);
    this.#issued.delete(ticket);
    return facts;
  }
}
