// Messages of the socket protocol, and the form in which the samples keep them.
import { readYaml, SAMPLES } from './records.js';

/** From docs/protocol.md. */
const TYPES = {
  1: 'HELLO',
  2: 'RELEASE',
  16: 'WELCOME',
  17: 'REFUSED',
  18: 'FORMAT',
  19: 'BUFFER',
  20: 'FRAME',
  21: 'RETIRE',
  22: 'SOURCE',
  23: 'END',
  24: 'STATUS',
};
export const typeOf = ({ bytes }) => TYPES[bytes.readUInt32LE()];

/** Messages as plain data. A file is its size, and its content without the zeros at its end. */
export function toSample(message) {
  const fileOf = (file) => {
    const used = file.subarray(0, file.findLastIndex((byte) => byte !== 0) + 1);
    return {
      size: file.length,
      ...(typeOf(message) === 'STATUS' ? { text: `${used}` } : { hex: used.toString('hex') }),
    };
  };
  const { bytes, files = [] } = message;
  return { type: typeOf(message), hex: bytes.toString('hex'), files: files.length > 0 ? files.map(fileOf) : undefined };
}

function fromSample({ hex, files = [] }) {
  const fileOf = ({ size, text, hex }) => Buffer.concat([text ? Buffer.from(text) : Buffer.from(hex, 'hex')], size);
  return { bytes: Buffer.from(hex, 'hex'), files: files.map(fileOf) };
}

/** A release's conversations by name, each with the messages of the `client` and those of the `host`. */
export function conversationsOf(release) {
  const load = ([name, { client, host }]) => [name, { client: client.map(fromSample), host: host.map(fromSample) }];
  return Object.fromEntries(Object.entries(readYaml(`${SAMPLES}/${release}/socket.yaml`)).map(load));
}

/** `status` with other JSON. */
export function withDocument(status, document) {
  const [bytes, file] = [Buffer.from(status.bytes), Buffer.from(JSON.stringify(document))];
  bytes.writeUInt32LE(file.length, 4);
  return { bytes, files: [file] };
}

export const documentOf = ({ bytes, files }) => JSON.parse(files[0].subarray(0, bytes.readUInt32LE(4)));
