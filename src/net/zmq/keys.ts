// CURVE keys, in the certificate files that pyzmq and CZMQ also read and write.
import { constants } from 'node:fs';
import { open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { causeOf, FramewireError, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const MAX_FILE_BYTES = 16_384;
export const MAX_ALLOWED = 1024;

/** Each is 40 characters of Z85. */
export interface KeyPair {
  publicKey: string;
  secretKey: string;
}

/** The 32 bytes of a key. Undefined if the text is not one. */
export function decodeKey(text: string): Buffer | undefined {
  if (text.length !== 40) return undefined;
  const bytes = Buffer.alloc(32);
  for (let word = 0; word < 8; word++) {
    const digits = Array.from({ length: 5 }, (_, place) => Z85.indexOf(text.charAt(word * 5 + place)));
    const value = digits.reduce((total, digit) => total * 85 + digit, 0);
    if (digits.includes(-1) || value >= 2 ** 32) return undefined;
    bytes.writeUInt32BE(value, word * 4);
  }
  return bytes;
}

export function formatCertificate({ publicKey, secretKey }: { publicKey: string; secretKey?: string }): string {
  const advice = secretKey ? 'secret key. Keep it on this machine.' : 'public key. Give it to the other end.';
  const secret = secretKey ? `    secret-key = "${secretKey}"\n` : '';
  return `# A ZeroMQ CURVE ${advice}\nmetadata\ncurve\n    public-key = "${publicKey}"\n${secret}`;
}

/** The keys that a certificate has, leaving out any that is damaged. */
export function parseCertificate(text: string): Partial<KeyPair> {
  const field = (name: string): string | undefined => {
    const key = new RegExp(String.raw`^[ \t]*${name}[ \t]*=[ \t]*["'](.{40})["']`, 'm').exec(text)?.[1];
    return key && decodeKey(key) ? key : undefined;
  };
  return { publicKey: field('public-key'), secretKey: field('secret-key') };
}

function badKey(path: string, why: string): FramewireError {
  return invalid(`Cannot use the key file ${quote(path)}: ${why}. "framewire keygen NAME" makes key files.`);
}

async function readCertificate(path: string): Promise<{ publicKey: string; secretKey?: string; mode: number }> {
  try {
    const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
    try {
      const status = await file.stat();
      if (!status.isFile() || status.size > MAX_FILE_BYTES) throw badKey(path, 'it is not a file of at most 16 KiB');
      const { publicKey, secretKey } = parseCertificate(await file.readFile('latin1'));
      if (!publicKey) throw badKey(path, 'it has no public-key line with a key of 40 characters');
      return { publicKey, secretKey, mode: status.mode };
    } finally {
      await file.close();
    }
  } catch (error) {
    throw error instanceof FramewireError ? error : badKey(path, causeOf(error));
  }
}

export async function readKeyPair(path: string, warn: (message: string) => void): Promise<KeyPair> {
  const { publicKey, secretKey, mode } = await readCertificate(path);
  if (!secretKey) throw badKey(path, 'it has no secret key. Give the file whose name ends in .key_secret');
  if (mode & 0o004) warn(`Every user of this machine can read the secret key ${quote(path)}. Run chmod 600 on it.`);
  return { publicKey, secretKey };
}

/** Takes a key file, or the key itself. A path can look like a key, so a file that exists comes first. */
export async function readPublicKey(given: string): Promise<string> {
  const literal = decodeKey(given) && !/\.key$/.test(given) && !(await stat(given).catch(() => undefined));
  return literal ? given : (await readCertificate(given)).publicKey;
}

/** Takes keys, key files, and directories of `.key` files. */
export async function readAllowed(entries: readonly string[]): Promise<string[]> {
  const keys: string[] = [];
  for (const entry of entries) {
    const names = (await readdir(entry).catch(() => undefined))?.filter((name) => name.endsWith('.key'));
    const files = names?.map((name) => join(entry, name)) ?? [entry];
    if (keys.length + files.length > MAX_ALLOWED) throw invalid(`At most ${MAX_ALLOWED} clients can be allowed.`);
    if (files.length === 0) throw invalid(`${quote(entry)} has no .key file. Put each client's public key there.`);
    for (const file of files) keys.push(await readPublicKey(file));
  }
  return keys;
}
