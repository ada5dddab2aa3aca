// Keeps a wrong password from locking a camera's account, as Hikvision's cameras do after five or seven tries.
// What is known of an account is kept for the whole process, since several sources may use it, and since a source that
// has failed is opened anew.
import { createHash } from 'node:crypto';
import { Backoff } from '../../base/backoff.js';
import { FramewireError } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { withDeadline } from '../../base/waiters.js';
import type { Login } from '../rtsp/digest.js';

const WAIT_MS = { first: 5 * 60_000, longest: 30 * 60_000 };
/** One stream that refuses may be closed to this user. Once so many have, the password is taken to be wrong for all. */
const STREAMS_TRIED = 2;
/** An attempt that takes longer than this, as a recorder's dead channel may, no longer holds up the others. */
const TURN_MS = 3000;
const MAX_ACCOUNTS = 1024;

const accounts = new Map<string, Account>();

/** One user name and password at one host and port. */
export class Account {
  /** By the streams' URLs. */
  readonly #refusals = new Map<string, { until: number; backoff: Backoff }>();
  /** The URLs of the streams that have been told of a refusal, their own or another's. */
  readonly #told = new Set<string>();
  readonly #turns = new Serial();
  /** Whether the last stream that was tried took the password. */
  #works = false;

  private constructor(readonly login: Login) {}

  static at({ host }: URL, login: Login): Account {
    const key = createHash('sha256')
      .update(JSON.stringify([host, login.user, login.password]))
      .digest('hex');
    const account = accounts.get(key) ?? new Account(login);
    accounts.set(key, account);
    for (const oldest of accounts.keys()) if (accounts.size > MAX_ACCOUNTS) accounts.delete(oldest);
    return account;
  }

  /** Whether the password must not be sent for this stream now. */
  isBarred({ href }: URL): boolean {
    const waiting = [...this.#refusals].filter(([, { until }]) => until > performance.now());
    return waiting.some(([stream]) => stream === href) || (!this.#works && waiting.length >= STREAMS_TRIED);
  }

  /**
   * Runs `attempt`, which sends the password and resolves to whether that was accepted. Attempts take turns, so that
   * the many streams of a recorder do not all try a wrong password at once. Throws ACCESS_DENIED for a refusal.
   */
  try(stream: URL, attempt: () => Promise<boolean>): Promise<void> {
    return new Promise((resolve, reject) => {
      const turn = (): Promise<void> => this.#attempt(stream, attempt).then(resolve, reject);
      void this.#turns.run(() => withDeadline(turn(), TURN_MS, () => undefined));
    });
  }

  async #attempt(stream: URL, attempt: () => Promise<boolean>): Promise<void> {
    if (this.isBarred(stream)) throw this.refuse(stream);
    this.#works = await attempt();
    if (this.#works) return void this.#refusals.delete(stream.href);
    const backoff = this.#refusals.get(stream.href)?.backoff ?? new Backoff(WAIT_MS.first, WAIT_MS.longest);
    this.#refusals.set(stream.href, { until: performance.now() + backoff.next(), backoff });
    throw this.refuse(stream);
  }

  /** The error for a stream that is barred. */
  refuse({ href }: URL): FramewireError {
    this.#told.add(href);
    const waits = `${WAIT_MS.first / 60_000} to ${WAIT_MS.longest / 60_000} minutes`;
    return new FramewireError(
      'ACCESS_DENIED',
      `It refuses that user name and password. Check them. As cameras lock accounts, the same password is tried only every ${waits}.`,
    );
  }

  /** Whether this stream has had that error. */
  hasRefused({ href }: URL): boolean {
    return this.#told.has(href);
  }
}
