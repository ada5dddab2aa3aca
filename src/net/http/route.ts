// What a route is.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServedStream } from './broadcast.js';

export interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly query: URLSearchParams;
  /** The stream that the URL's prefix names, or else the first stream. */
  readonly stream: ServedStream;
  readonly prefixed: boolean;
  /** Every stream that is served. */
  readonly streams: readonly ServedStream[];
  /** For a route whose name ends in a slash: what came after that, with its escapes. */
  readonly rest: string;
  /** Throws if there is no room for one more viewer. Otherwise counts one, until the function is called. */
  readonly admit: () => () => void;
}

export type Handler = (call: Call) => Promise<void> | void;

/** A GET needs the right to watch, and any other method the right to control, unless `access` says otherwise. */
export interface Route {
  /**
   * `open` needs no right, and `linkable` lets other sites ask for it too. `watch` is enough for every method.
   * `recordings` needs what the key of that name says.
   */
  access?: 'open' | 'linkable' | 'watch' | 'recordings';
  /** Whether a stream that has this route's name keeps its redirect. The route is still there under each prefix. */
  yields?: boolean;
  get?: Handler;
  post?: Handler;
  delete?: Handler;
  options?: Handler;
}

/** By name. A name that ends in a slash takes all that is below it. */
export type RouteTable = Readonly<Record<string, Route>>;
