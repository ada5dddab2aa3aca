import { rm, writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { codeOf, FramewireError, invalid } from '../base/errors.js';
import { quote } from '../base/text.js';
import { formatCertificate } from '../net/zmq/keys.js';
import { loadZmq } from '../net/zmq/library.js';
import { writeError } from '../record/output-file.js';
import { type Context, runCommand } from './context.js';
import { toJson } from './render.js';

const EXAMPLES = `
Examples:
  framewire keygen camera     on the camera: writes camera.key and camera.key_secret
  framewire keygen viewer     on the other machine; then swap the two .key files
  framewire stream --zmq tcp://0.0.0.0:5555 --zmq-key camera.key_secret --zmq-allow viewer.key
  framewire receive 'zmq+tcp://HOST:5555?server-key=camera.key&key=viewer.key_secret'`;

/** A key that is replaced cannot be made again, so none ever is. */
async function create(path: string, text: string, mode: number): Promise<void> {
  try {
    await writeFile(path, text, { flag: 'wx', mode });
  } catch (error) {
    if (codeOf(error) === 'EEXIST')
      throw new FramewireError('OUTPUT_FAILED', `${quote(path)} exists, and was left alone. Choose another name.`);
    await rm(path, { force: true }).catch(() => undefined);
    throw writeError(path, error);
  }
}

async function keygen(given: string, { terminal, json, quiet }: Context): Promise<void> {
  const name = given.replace(/\.key(_secret)?$/, '');
  if (name === '' || name.endsWith('/')) throw invalid(`${quote(given)} is not a name. Give one such as keys/camera.`);
  const publicFile = `${name}.key`;
  const secretFile = `${name}.key_secret`;
  const { publicKey, secretKey } = (await loadZmq()).curveKeyPair();
  await create(secretFile, formatCertificate({ publicKey, secretKey }), 0o600);
  await create(publicFile, formatCertificate({ publicKey }), 0o644).catch(async (error: unknown) => {
    await rm(secretFile);
    throw error;
  });
  if (json) terminal.print(toJson({ publicKey, publicFile, secretFile }));
  else if (!quiet) terminal.print(`Keep ${secretFile} on this machine. Give ${publicFile} to the other end.`);
}

export function addKeygen(program: Command): void {
  const command = program
    .command('keygen')
    .description('make a pair of CURVE keys for ZeroMQ')
    .argument('<name>', 'writes NAME.key, which is public, and NAME.key_secret')
    .addHelpText('after', EXAMPLES);
  command.action((name: string) => runCommand(command, (context) => keygen(name, context), { finish: true }));
}
