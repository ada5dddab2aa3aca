// docs/http.md states each of these.

export const VIEWERS = { usual: 64, most: 1024 };
export const MAX_STREAMS = 64;
/** Connections beyond one for each viewer. */
export const SPARE_CONNECTIONS = 192;
export const MAX_HEADER_BYTES = 16 * 1024;
export const MAX_BODY_BYTES = 16 * 1024;
/** Requests that may wait behind another on one connection. */
export const MAX_PIPELINED = 8;
/** For a TLS handshake, a whole request, and a first picture. */
export const TIMEOUT_MS = 10_000;
/** For a first picture from a camera that is lost. */
export const LOST_TIMEOUT_MS = 1000;
/** A client that takes nothing for this long is disconnected. */
export const STALL_MS = 60_000;
/** What may wait for one viewer of video. Past either, it skips to a keyframe. */
export const QUEUE = { milliseconds: 500, bytes: 8 * 2 ** 20 };
export const TOKEN_LENGTH = { least: 16, most: 512 };
/** The longest that a ticket stands in for a token. */
export const TICKET_MS = 600_000;
/** Files in a page of /recordings, spans in a timeline, the longest footage, and how long a request waits for a scan. */
export const RECORDINGS = { usual: 100, most: 1000, spans: 2000, longestMs: 25 * 3_600_000, indexWaitMs: 3000 };
/** What may wait for one reader of /events before it misses results, and before it is disconnected. */
export const EVENTS = { skipBytes: 2 ** 16, closeBytes: 4 * 2 ** 20, heartbeatMs: 15_000 };
