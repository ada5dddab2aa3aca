// The addon's calls that have nothing to do with sharing frames.
import { native } from './addon.js';

/** The two ends of a TCP connection, named as a `net.Socket` names them. */
export interface TcpEnds {
  readonly localAddress?: string;
  readonly localPort?: number;
  readonly remoteAddress?: string;
  readonly remotePort?: number;
}

/** The machine's clocks at one moment, in milliseconds. */
export interface Clocks {
  readonly wall: number;
  readonly monotonic: number;
  /** Unlike `monotonic`, this counts the time for which the machine was suspended. */
  readonly sinceBoot: number;
  /** Whether the kernel says that a time service keeps the wall clock. Undefined if it may not be asked. */
  readonly synchronized: boolean | undefined;
}

interface Extras {
  readClocks(): Clocks;
  /** Has the kernel kill this process when its parent goes, whatever it is doing then. */
  dieWithParent(): void;
  /** Undefined for a descriptor that is not a connected IP socket. */
  endsOf(fd: number): TcpEnds | undefined;
  /** Ends a connection in both directions, whoever else has its descriptor. */
  shutDown(fd: number): void;
  /** A user's groups in the system's database. None for a user that it does not know. */
  groupsOf(uid: number): Promise<number[]>;
  /** Sends to a Unix datagram socket, without waiting. A name that starts with NUL is abstract. */
  sendDatagram(name: string, text: string): void;
  /** The name of a listening Unix SOCK_SEQPACKET socket. Undefined for any other descriptor. */
  listenerName(fd: number): string | undefined;
  /** Bounds the bytes that wait unsent in a TCP socket. Connections inherit the bound from their listener. */
  limitUnsent(fd: number, bytes: number): void;
  /** Fills `cells`, in rows of `columns`, with the brightness above `black` of a few of each cell's pixels. */
  sampleCells(
    bytes: Uint8Array,
    offset: number,
    step: number,
    stride: number,
    width: number,
    height: number,
    columns: number,
    black: number,
    cells: Float32Array,
  ): void;
  /**
   * Marks and counts the cells that are more than `least` from `gain * background + lift`, with `slack` for a step of
   * exposure. The background then takes up the share `marked` of the difference in those, and `slight` elsewhere.
   */
  compareCells(
    current: Float32Array,
    background: Float32Array,
    changed: Uint8Array,
    gain: number,
    lift: number,
    least: number,
    slack: number,
    bright: number,
    slight: number,
    marked: number,
  ): number;
  /**
   * Finds the cells of a table in which some channel is at least `least`, and returns how many there are. Puts each
   * cell and its best channel in `found`, which needs room for all. The offset and the steps count elements.
   */
  findBest(
    data: NodeJS.TypedArray,
    offset: number,
    cells: number,
    cellStep: number,
    channels: number,
    channelStep: number,
    least: number,
    found: Uint32Array,
  ): number;
}

export function extras(): Extras {
  return native() as unknown as Extras;
}
