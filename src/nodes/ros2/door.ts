// Rule 9 for DDS, which has no password, and whose sockets Cyclone binds to every address. A filter in the kernel drops
// each datagram that is not from this machine, or not from a port that an admitted user holds. Whoever is not heard is
// never matched, and is sent nothing.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { endianness } from 'node:os';
import { loadSystemLibrary } from '../../native/system-library.js';
import { standingOfProcess } from '../../net/local-user.js';

const SOL_SOCKET = 1;
const SO_ATTACH_FILTER = 26;
const SO_MEMINFO = 55;
/** Where SO_MEMINFO has the count of dropped datagrams, among its words. */
const MEMINFO_DROPS = 8;
/** Classic BPF. The filter of a UDP socket sees a datagram from its UDP header on. */
const BPF = { loadWord: 0x20, loadHalf: 0x28, jump: 0x05, jumpIfEqual: 0x15, give: 0x06 };
const FIELD = { sourcePort: 0, sourceAddress: -0x100000 + 12, packetType: -0x1000 + 4, deviceType: -0x1000 + 28 };
const ARPHRD_LOOPBACK = 772;
const PACKET_LOOPBACK = 5;
/** A conditional jump passes over at most 255 instructions. */
const PORTS_IN_A_ROW = 250;
/** The filter has to fit into a socket's 20 KiB of option memory, beside the one that it replaces. */
const MAX_PORTS = 800;
/** DDS's own ports start here, with 250 for each domain. The first two of each are for multicast. */
const FIRST_PORT = 7400;
const DOMAIN_PORTS = 250;
/** The list is read at least this often, so that a port that was given up is soon out of it. */
const REFRESH_MS = 1000;
const STANDING_MS = 10_000;

type Instruction = readonly [code: number, ifTrue: number, ifFalse: number, value: number];

interface UdpSocket {
  /** As a number, with the first byte highest. 0 is every address. */
  readonly address: number;
  readonly port: number;
  readonly uid: number;
  readonly inode: string;
}

const ACCEPT: Instruction = [BPF.give, 0, 0, -1];
const DROP: Instruction = [BPF.give, 0, 0, 0];
/** Datagrams to the machine's own addresses come through the loopback device, and its own multicasts are marked. */
const FROM_THIS_MACHINE: readonly Instruction[] = [
  [BPF.loadWord, 0, 0, FIELD.deviceType],
  [BPF.jumpIfEqual, 3, 0, ARPHRD_LOOPBACK],
  [BPF.loadWord, 0, 0, FIELD.packetType],
  [BPF.jumpIfEqual, 1, 0, PACKET_LOOPBACK],
  DROP,
];

function udpSockets(): UdpSocket[] {
  const rows = readFileSync('/proc/self/net/udp', 'latin1').trim().split('\n').slice(1);
  return rows.map((row) => {
    const [, local = '', , , , , , uid, , inode = ''] = row.trim().split(/ +/);
    const [address = '', port = ''] = local.split(':');
    const bytes = Buffer.from(address, 'hex');
    const number = endianness() === 'LE' ? bytes.readUInt32LE() : bytes.readUInt32BE();
    return { address: number, port: parseInt(port, 16), uid: Number(uid), inode };
  });
}

function ownDescriptors(): number[] {
  const names = new Set(udpSockets().map(({ inode }) => `socket:[${inode}]`));
  const isUdp = (fd: string): boolean => {
    try {
      return names.has(readlinkSync(`/proc/self/fd/${fd}`));
    } catch {
      // The descriptor was that of the listing itself.
      return false;
    }
  };
  return readdirSync('/proc/self/fd').filter(isUdp).map(Number);
}

function filterFor(admitted: readonly UdpSocket[]): Instruction[] {
  const program = [...FROM_THIS_MACHINE];
  for (const address of new Set(admitted.map((socket) => socket.address))) {
    const ports = admitted.filter((socket) => socket.address === address).map(({ port }) => port);
    for (let row; (row = ports.splice(0, PORTS_IN_A_ROW)).length > 0;) {
      const { length } = row;
      if (address !== 0)
        program.push([BPF.loadWord, 0, 0, FIELD.sourceAddress], [BPF.jumpIfEqual, 0, length + 3, address]);
      program.push([BPF.loadHalf, 0, 0, FIELD.sourcePort]);
      program.push(...row.map((port, at): Instruction => [BPF.jumpIfEqual, length - at, 0, port]));
      program.push([BPF.jump, 0, 0, 1], ACCEPT);
    }
  }
  return [...program, DROP];
}

/** Anyone can share a multicast port, and the ports of services such as mDNS, so holding one of those proves nothing. */
const isExclusive = ({ port }: UdpSocket): boolean =>
  port >= FIRST_PORT && (port >= 32_768 || (port - FIRST_PORT) % DOMAIN_PORTS > 1);

export interface Door {
  /** Admits the sockets that have been opened since the last call. It is cheap while nobody has knocked. */
  review(): Promise<void>;
}

/**
 * Guards every UDP socket that this process has. With `everyUser` it keeps out only other machines. `refused` hears of
 * each user who is kept out and has a port in the domain.
 */
export async function guardSockets(domain: number, everyUser: boolean, refused: (uid: number) => void): Promise<Door> {
  const { koffi, library } = await loadSystemLibrary('The C library', ['libc.so.6', 'libc.so'], 'Install libc6.');
  const Program = koffi.struct({ length: 'uint16_t', instructions: 'void*' });
  const setOption = library.func('setsockopt', 'int', ['int', 'int', 'int', koffi.pointer(Program), 'uint32_t']);
  const getOption = library.func('int getsockopt(int, int, int, void*, void*)');
  const descriptors = ownDescriptors();
  if (descriptors.length === 0) throw new Error("Cannot find DDS's sockets in /proc, so they cannot be guarded.");

  let attached = Buffer.alloc(0);
  const attach = (program: readonly Instruction[]): void => {
    const instructions = Buffer.alloc(8 * program.length);
    program.forEach(([code, ifTrue, ifFalse, value], at) => {
      instructions.writeUInt16LE(code, 8 * at);
      instructions.set([ifTrue, ifFalse], 8 * at + 2);
      instructions.writeUInt32LE(value >>> 0, 8 * at + 4);
    });
    if (instructions.equals(attached)) return;
    for (const fd of descriptors) {
      const option = { length: program.length, instructions };
      if (setOption(fd, SOL_SOCKET, SO_ATTACH_FILTER, option, koffi.sizeof(Program)) !== 0)
        throw new Error(
          `The kernel does not filter DDS's sockets (error ${koffi.errno()}), so they cannot be guarded.`,
        );
    }
    attached = instructions;
  };
  attach([...FROM_THIS_MACHINE, everyUser ? ACCEPT : DROP]);
  if (everyUser) return { review: () => Promise.resolve() };

  const standings = new Map<number, { admitted: boolean; at: number }>();
  const memory = new Uint32Array(MEMINFO_DROPS + 1);
  const dropsOf = (fd: number): number =>
    getOption(fd, SOL_SOCKET, SO_MEMINFO, memory, Uint32Array.of(memory.byteLength)) === 0
      ? (memory[MEMINFO_DROPS] ?? 0)
      : 0;
  let last = { drops: NaN, at: 0 };
  return {
    async review() {
      const now = { drops: descriptors.reduce((total, fd) => total + dropsOf(fd), 0), at: performance.now() };
      if (now.drops === last.drops && now.at - last.at < REFRESH_MS) return;
      last = now;
      const sockets = udpSockets();
      for (const uid of new Set(sockets.map((socket) => socket.uid))) {
        if (now.at - (standings.get(uid)?.at ?? -Infinity) < STANDING_MS) continue;
        // A UDP socket does not say which process has it, so only the system's list of groups counts.
        standings.set(uid, { admitted: (await standingOfProcess(uid, NaN, 0)) !== 'stranger', at: now.at });
      }
      const strangers = sockets.filter(({ uid }) => !standings.get(uid)?.admitted);
      for (const { port, uid } of strangers)
        if (Math.floor((port - FIRST_PORT) / DOMAIN_PORTS) === domain) refused(uid);
      const shared = new Set(strangers.map(({ port }) => port));
      const admitted = sockets.filter((socket) => isExclusive(socket) && !shared.has(socket.port));
      attach(filterFor(admitted.slice(0, MAX_PORTS)));
    },
  };
}
