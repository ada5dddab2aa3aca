// Listening sockets that a service manager has passed in, by systemd's LISTEN_FDS protocol.
import { extras } from '../native/extras.js';

const FIRST_FD = 3;
const MAX_FDS = 256;

interface Inherited {
  readonly fd: number;
  readonly name: string | undefined;
  used?: boolean;
}

let found: Inherited[] | undefined;

/**
 * The sockets that systemd has passed in, which stay open for the life of the process. Only sequential-packet sockets
 * get a name.
 */
export function inheritedSockets(): readonly Inherited[] {
  const { LISTEN_PID: pid, LISTEN_FDS: count } = process.env;
  const length = pid === String(process.pid) ? Math.min(Number(count), MAX_FDS) : 0;
  return (found ??= Array.from({ length }, (_, index) => ({
    fd: FIRST_FD + index,
    name: extras().listenerName(FIRST_FD + index),
  })));
}
