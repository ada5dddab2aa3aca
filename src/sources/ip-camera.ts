// What an IP camera is as a remote source, by RTSP or by HTTP: its password, its redirects, and connecting again.
import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff, retryAfter } from '../base/backoff.js';
import { asError, causeOf, codeOf, FramewireError, invalid } from '../base/errors.js';
import { redact } from '../base/secrets.js';
import type { Packet } from '../codec/packet.js';
import { completeJpeg } from '../codec/jpeg.js';
import { readStillHeader } from '../image/still-header.js';
import { MAX_DIMENSION, type PictureOptions } from '../media/description.js';
import { Account } from '../net/camera/account.js';
import { type CameraTarget, Redirect } from '../net/camera/requests.js';
import { readPassword, type StreamUrl } from '../net/url.js';
import type { Remote, RemoteConnection, RemoteEvents, RemoteOptions } from './remote.js';

/** Milliseconds between attempts. `refused` follows a refusal that a new password would not cure. */
const RETRY = { first: 250, longest: 4000, refused: 30_000 };
/** How often the file of a password that was refused is read, to see whether it has changed. */
const PASSWORD_POLL_MS = 1000;
const LEAST_SILENCE_MS = 5000;
const KEYFRAME_SPACING_MS = 1000;
/** How long a connection may take over its first picture. This doubles, as the camera's next keyframe may be far off. */
const FIRST_PICTURE_MS = { first: 30_000, longest: 300_000 };
const PICTURE_CHECK_MS = 1000;
/** The most reasons for lost pictures that the log gets. */
const MAX_REASONS = 16;

/** One connection to a camera. */
export interface CameraConnection extends RemoteConnection {
  /** Rejects with the reason for the connection's end. */
  readonly ended: Promise<never>;
  close(reason?: Error): void;
}

/** Where a camera's connections put their pictures. It numbers them, and keeps the reason why the last was lost. */
export class CameraOutput {
  /** Pictures that have been passed on. */
  given = 0;
  /** Why the last picture was lost, where the cause is not the network. */
  why: string | undefined;
  #index = -1;
  readonly #logged = new Set<string>();

  constructor(readonly link: RemoteEvents) {}

  give(parsed: Pick<Packet, 'data' | 'keyframe'>, picture: PictureOptions, timestamp: bigint, leading = false): void {
    const { width, height } = picture;
    if (Math.min(width, height) < 1 || Math.max(width, height) > MAX_DIMENSION)
      return this.lost(`It sends pictures of ${width}x${height}. Set it to at most ${MAX_DIMENSION} pixels a side.`);
    const index = ++this.#index;
    this.given++;
    if (parsed.keyframe) this.why = undefined;
    this.link.arrival({ picture, index, sequence: index, timestamp, parsed, leading });
  }

  giveJpeg(jpeg: Buffer, fps: number | undefined, timestamp: bigint): void {
    const data = completeJpeg(jpeg);
    const header = data && readStillHeader(data);
    if (!header) return this.lost('It sends pictures that are not valid JPEG. Choose another codec or size.');
    this.give({ data, keyframe: true }, { width: header.width, height: header.height, format: 'MJPG', fps }, timestamp);
  }

  readonly lost = (why?: string, count = 1): void => {
    this.#index += count;
    this.link.missed(count);
    this.why = why ?? this.why;
    // Until the first picture, the source reports the reason as that of its silence.
    if (why === undefined || this.given === 0 || this.#logged.size >= MAX_REASONS) return;
    this.#logged.add(why);
    this.link.notice(`A picture from the camera is lost. ${why}`, 'warn');
  };
}

/**
 * Resolves to the reason for a connection's end. It ends one that goes on sending, but nothing of use: a camera that has
 * been set to another codec says so only to a new connection. The `limits` are in milliseconds.
 */
async function endOf(
  connection: CameraConnection,
  output: CameraOutput,
  limits: { first: number; next: number },
): Promise<Error> {
  let seen = output.given;
  let left = limits.first;
  const timer = setInterval(() => {
    left = output.given === seen ? left - PICTURE_CHECK_MS : limits.next;
    seen = output.given;
    if (left < 0) connection.close(new Error(output.why ?? 'It sends nothing that makes a picture.'));
  }, PICTURE_CHECK_MS);
  return connection.ended.catch(asError).finally(() => clearInterval(timer));
}

/** The camera's account, with the password as its file has it now. */
async function accountOf({ url, user, password }: StreamUrl, passwordFile?: string): Promise<Account | undefined> {
  if (user === undefined) return undefined;
  return Account.at(url, { user, password: passwordFile ? await readPassword(passwordFile) : (password ?? '') });
}

/** Resolves to the account once its password may be sent: when the wait is over, or the file has another password. */
async function whenAllowed(
  address: StreamUrl,
  known: Account | undefined,
  { passwordFile, signal }: Pick<RemoteOptions, 'passwordFile' | 'signal'>,
  limit = Infinity,
): Promise<Account | undefined> {
  const deadline = performance.now() + limit;
  for (let account = known; ; await sleep(PASSWORD_POLL_MS, undefined, { signal })) {
    // A file that is being rewritten may be empty or absent for a moment.
    account = await accountOf(address, passwordFile).catch(() => account);
    if (!account?.isBarred(address.url) || performance.now() >= deadline) return account;
  }
}

export async function ipCamera(
  address: StreamUrl,
  options: RemoteOptions,
  connect: (target: CameraTarget, output: CameraOutput) => CameraConnection,
): Promise<Remote> {
  const { url, user } = address;
  const { fingerprint, passwordFile, stallTimeout = 0 } = options;
  if (passwordFile !== undefined && user === undefined)
    throw invalid(`A password needs a user. Write the URL as ${url.protocol}//USER@HOST/PATH.`);
  const shown = redact(url.href);
  const failureOf = (error: Error): Error => {
    const code = error instanceof FramewireError ? error.code : 'NO_HOST';
    return new FramewireError(code, `Cannot read ${shown}: ${causeOf(error).replace(/([^.\da-f]|\))$/, '$1.')}`);
  };
  let account = await accountOf(address, passwordFile);
  // A daemon's source waits here after a refusal, so that it sees a new password at once.
  if (options.lasting && !options.onDemand && account?.hasRefused(url))
    account = await whenAllowed(address, account, options, options.lostTimeout);
  if (account?.isBarred(url)) throw failureOf(account.refuse(url));
  const silence = Math.min(2 ** 31 - 1, Math.max(LEAST_SILENCE_MS, stallTimeout));

  function start(link: RemoteEvents): RemoteConnection {
    const closed = new AbortController();
    const { signal } = closed;
    const output = new CameraOutput(link);
    const backoff = new Backoff(RETRY.first, RETRY.longest);
    const patience = new Backoff(FIRST_PICTURE_MS.first, FIRST_PICTURE_MS.longest);
    let connection: CameraConnection | undefined;
    /** Rejects with the reason why the stream has ended. */
    const play = async (target: CameraTarget, first: number): Promise<never> => {
      signal.throwIfAborted();
      output.why = undefined;
      connection = connect(target, output);
      const error = await endOf(connection, output, { first, next: silence });
      if (!(error instanceof Redirect)) throw error;
      const end = await play(error.from(target), first).catch(asError);
      if (!error.mayBeLogin || !target.account || codeOf(end) !== 'FORMAT_UNSUPPORTED') throw end;
      throw target.account.doubt(
        target.url,
        `It answers the password with a redirect to what may be its login page. ${end.message}`,
      );
    };
    const run = async (): Promise<void> => {
      for (;;) {
        const before = output.given;
        const first = Math.max(silence, patience.next());
        const error = await play({ url, account, fingerprint, silence, redirects: 0 }, first).catch(asError);
        signal.throwIfAborted();
        link.disconnected();
        const refused = codeOf(error) === 'ACCESS_DENIED' && !account?.isBarred(url);
        const failure = retryAfter(refused ? RETRY.refused : 0, failureOf(error));
        link.trouble(failure);
        if (output.given > before) {
          backoff.reset();
          patience.reset();
          account?.endDoubts();
        }
        await sleep(backoff.next(failure), undefined, closed);
        account = await whenAllowed(address, account, { passwordFile, signal });
      }
    };
    run().catch((error: unknown) => signal.aborted || link.trouble(asError(error)));
    return {
      requestKeyframe: () => connection?.requestKeyframe?.(),
      whySilent: () => output.why ?? connection?.whySilent?.(),
      close() {
        closed.abort();
        connection?.close();
      },
    };
  }

  return {
    device: shown,
    what: `the camera at ${shown}`,
    keepsTimes: true,
    leastStall: LEAST_SILENCE_MS,
    keyframeSpacing: KEYFRAME_SPACING_MS,
    ifAbsent: 'Check its address, and that it is on.',
    ifSilent: 'It answers, but sends no picture. Check its stream settings.',
    connect: (link) => Promise.resolve(start(link)),
  };
}
