// The flags that add an HTTP server to a command's graph.
import type { Command } from 'commander';
import { invalid } from '../base/errors.js';
import { VIEWERS } from '../net/http/limits.js';
import { checkHostName, parseBinding } from '../net/http/options.js';
import { httpNode } from '../pipeline/http-node.js';
import type { NodeSpec } from '../pipeline/node.js';
import { integer, parsed } from './flags.js';
import { addInsecureFlag, type InsecureFlag } from './insecure-flag.js';

export interface HttpFlags extends InsecureFlag {
  http?: { host: string; port: number };
  httpTokenFile?: string;
  httpControlTokenFile?: string;
  httpCert?: string;
  httpKey?: string;
  httpAllowHost?: string[];
  httpMaxViewers?: number;
}

export function addHttpFlags(command: Command): Command {
  const names = parsed<string[]>((text, previous = []) => [...previous, ...text.split(',').map(checkHostName)]);
  command
    .optionsGroup('HTTP:')
    .option('--http <[host:]port>', 'serve a live page, video and metrics (host: 127.0.0.1)', parsed(parseBinding))
    .option('--http-token-file <file>', 'watching needs the token in this file')
    .option('--http-control-token-file <file>', 'changing controls and recording need this one')
    .option('--http-cert <file>', 'serve HTTPS with this PEM certificate')
    .option('--http-key <file>', "the certificate's PEM key")
    .option('--http-allow-host <names>', 'answer to these DNS names too', names)
    .option('--http-max-viewers <count>', `refuse more (default: ${VIEWERS.usual})`, integer(1, VIEWERS.most));
  return addInsecureFlag(command);
}

/** The node that `--http` asks for, if it was given. It serves the node `input` as the stream `camera`. */
export function httpSpecs(flags: HttpFlags, input: string): NodeSpec[] {
  const options = {
    tokenFile: flags.httpTokenFile,
    controlTokenFile: flags.httpControlTokenFile,
    certFile: flags.httpCert,
    keyFile: flags.httpKey,
    allowHosts: flags.httpAllowHost,
    maxViewers: flags.httpMaxViewers,
  };
  if (!flags.http) {
    if (Object.values(options).every((value) => value === undefined)) return [];
    throw invalid('The --http-… flags need a server to apply to. Add one, as in: --http 8080');
  }
  const node = httpNode({ ...flags.http, ...options, insecure: flags.insecure, streams: { camera: input } });
  return [{ id: 'http', input, ...node }];
}
