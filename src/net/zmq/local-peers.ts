// Keeps other users of this machine away from a publisher that has no key. ZeroMQ does not say which TCP connection
// a handshake is on. So before any is admitted, every connection to the port is looked at, and strangers' are cut off.
import { fstatSync, readdirSync } from 'node:fs';
import { isIP } from 'node:net';
import { tolerate } from '../../base/errors.js';
import { native } from '../../native/addon.js';
import { extras } from '../../native/extras.js';
import { isLoopback } from '../exposure.js';
import { standingOfPeer, standingOfProcess } from '../local-user.js';

export class LocalPeers {
  /** The loopback ports that are bound. */
  readonly #ports = new Set<number>();
  /** Whether an abstract socket is bound, which has no file mode to guard it. */
  #abstract = false;
  readonly #refused: () => void;
  /** The inodes of the connections that may stay. */
  #known = new Set<number>();

  constructor(refused: () => void) {
    this.#refused = refused;
  }

  /** Takes an endpoint that has been bound. One on a path is guarded by its file's mode. */
  guard(endpoint: string): void {
    if (endpoint.startsWith('tcp://')) this.#ports.add(Number(endpoint.replace(/.*:/, '')));
    this.#abstract ||= endpoint.startsWith('ipc://@');
  }

  /** `address` is the peer's, as ZAP gives it. For a Unix socket it ends in `:UID:GID:PID`. */
  async admits(address: string): Promise<boolean> {
    const credentials = (isIP(address) ? undefined : /:(\d+):(\d+):(\d+)$/.exec(address))?.slice(1).map(Number);
    if (credentials) {
      const [uid = -1, gid = -1, pid = -1] = credentials;
      const admitted = !this.#abstract || (await standingOfProcess(uid, gid, pid)) !== 'stranger';
      if (!admitted) this.#refused();
      return admitted;
    }
    if (!isIP(address)) return !this.#abstract;
    await this.#cutOffStrangers();
    return true;
  }

  async #cutOffStrangers(): Promise<void> {
    const isOurs = (fd: number): boolean => {
      const { localPort = 0, localAddress = '' } = extras().endsOf(fd) ?? {};
      return this.#ports.has(localPort) && isLoopback(localAddress);
    };
    const known = new Set<number>();
    for (const theirs of readdirSync('/proc/self/fd').map(Number).filter(isOurs)) {
      // ZeroMQ's thread may close its descriptor at any moment, and the number may then be another's.
      const fd = duplicate(theirs);
      if (fd === undefined) continue;
      try {
        const ends = extras().endsOf(fd);
        if (!ends || !isOurs(fd)) continue;
        const { ino } = fstatSync(fd);
        if (this.#known.has(ino) || (await standingOfPeer(ends)) !== 'stranger') {
          known.add(ino);
        } else {
          extras().shutDown(fd);
          this.#refused();
        }
      } finally {
        native().closeFd(fd);
      }
    }
    this.#known = known;
  }
}

function duplicate(fd: number): number | undefined {
  try {
    return native().duplicate(fd);
  } catch (error) {
    return tolerate('EBADF')(error);
  }
}
