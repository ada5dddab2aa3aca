// docs/streaming.md states each of these.

export const CLIENTS = { usual: 64, most: 1024 };
/** Connections beyond one for each client. */
export const SPARE_CONNECTIONS = 64;
export const MAX_HEAD_BYTES = 16 * 1024;
export const MAX_BODY_BYTES = 64 * 1024;
/** Requests that may wait behind another on one connection. */
export const MAX_PIPELINED = 16;
/** For a new connection to start playing, for a stream's first keyframe, and for a camera's answer. */
export const TIMEOUT_MS = 10_000;
/** A client that neither sends nor takes anything for this long is disconnected. */
export const SESSION_MS = 60_000;
/** What may wait for one client. Past either, it skips to a keyframe. */
export const QUEUE = { milliseconds: 1000, bytes: 8 * 2 ** 20 };
export const MAX_WRONG_PASSWORDS = 3;
