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
/** Some cameras refuse a password by hanging up, or with a login page. After so many such ends in a row, attempts wait. */
const DOUBTS_ALLOWED = 3;
/** Those waits. A password that has worked before is more likely to have met a camera that is restarting. */
const DOUBT_MS = { unproven: [30_000, WAIT_MS.longest], proven: [10_000, 120_000] } as const;
const REFUSED = `It refuses that user name and password. Check them. As cameras lock accounts, the same password is tried only every ${WAIT_MS.first / 60_000} to ${WAIT_MS.longest / 60_000} minutes.`;
/** One stream that refuses may be closed to this user. Once so many have, the password is taken to be wrong for all. */
const STREAMS_TRIED = 2;
/** An attempt that takes longer than this, as a recorder's dead channel may, no longer holds up the others. */
const TURN_MS = 3000;
const MAX_ACCOUNTS = 1024;

const accounts = new Map<string, Account>();

/** One user name and password at one host and port. */
export class Account {
  /** By the streams' URLs. */
  readonly #refusals = new Map<string, { until: number; why: string; backoff?: Backoff }>();
  /** The URLs of the streams that have been told of a refusal, their own or another's. */
  readonly #told = new Set<string>();
  readonly #turns = new Serial();
  /** Whether the last stream that was tried took the password. */
  #works = false;
  /** The attempts since the last success that have ended in what may be a refusal. */
  #doubts = 0;
  #doubtWaits = new Backoff(...DOUBT_MS.unproven);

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
   * Runs `attempt`, which sends the password and resolves to whether that was accepted, if the answer tells. Attempts take
   * turns, so that the many streams of a recorder do not all try a wrong password at once.
   * Throws ACCESS_DENIED for a refusal.
   */
  try(stream: URL, attempt: () => Promise<boolean | undefined>): Promise<void> {
    return new Promise((resolve, reject) => {
      const turn = (): Promise<void> => this.#attempt(stream, attempt).then(resolve, reject);
      void this.#turns.run(() => withDeadline(turn(), TURN_MS, () => undefined));
    });
  }

  async #attempt(stream: URL, attempt: () => Promise<boolean | undefined>): Promise<void> {
    if (this.isBarred(stream)) throw this.refuse(stream);
    const accepted = await attempt();
    if (accepted === undefined) return;
    this.#works = accepted;
    if (accepted) {
      this.endDoubts();
      this.#refusals.delete(stream.href);
      return;
    }
    const backoff = this.#refusals.get(stream.href)?.backoff ?? new Backoff(WAIT_MS.first, WAIT_MS.longest);
    this.#refusals.set(stream.href, { until: performance.now() + backoff.next(), why: REFUSED, backoff });
    throw this.refuse(stream);
  }

  /** Notes an attempt that has ended in what may be a refusal, which `what` describes. Gives the error for it. */
  doubt(stream: URL, what: string): Error {
    const why = `${what} Some cameras refuse a wrong password in that way. Check the user name and password.`;
    if (++this.#doubts < DOUBTS_ALLOWED) return new FramewireError('NO_HOST', why);
    this.#works = false;
    this.#refusals.set(stream.href, {
      backoff: this.#refusals.get(stream.href)?.backoff,
      until: performance.now() + this.#doubtWaits.next(),
      why: `${why} As cameras lock accounts, the same password is tried less and less often.`,
    });
    return this.refuse(stream);
  }

  /** The password has been seen to work. */
  endDoubts(): void {
    this.#doubts = 0;
    this.#doubtWaits = new Backoff(...DOUBT_MS.proven);
  }

  /** The error for a stream that is barred. */
  refuse({ href }: URL): FramewireError {
    this.#told.add(href);
    const waiting = [this.#refusals.get(href), ...this.#refusals.values()].find(
      (it) => it && it.until > performance.now(),
    );
    return new FramewireError('ACCESS_DENIED', waiting?.why ?? REFUSED);
  }

  /** Whether this stream has had that error. */
  hasRefused({ href }: URL): boolean {
    return this.#told.has(href);
  }
}
