// Where a configuration's relative paths lead.
import { join, resolve } from 'node:path';
import { defaultControlSocket, defaultSocket } from '../../ipc/address.js';
import { decodeKey } from '../../net/zmq/keys.js';
import type { NodeConfig } from './validate.js';

export interface Folders {
  /** For sockets with a relative path, or with none. */
  socketDir?: string;
  /** For recordings with a relative path. */
  dataDir?: string;
}

export class Places {
  readonly #folder: string;
  readonly #folders: Folders;
  readonly #modules: readonly string[];

  /** `modules` are names that stand for no file. */
  constructor(folder: string, folders: Folders, modules: readonly string[]) {
    [this.#folder, this.#folders, this.#modules] = [folder, folders, modules];
  }

  socket(path: string | undefined, role: 'default' | 'control' = 'default'): string {
    const { socketDir } = this.#folders;
    if (path !== undefined) return path.startsWith('@') ? path : resolve(socketDir ?? this.#folder, path);
    if (socketDir !== undefined) return resolve(join(socketDir, `${role}.sock`));
    return role === 'control' ? defaultControlSocket() : defaultSocket();
  }

  /** The node, with every path absolute. */
  absolute(node: NodeConfig): NodeConfig {
    const files = <T extends object>(settings: T, keys: readonly (keyof T)[], folder = this.#folder): T => {
      const given = keys.flatMap((name) =>
        typeof settings[name] === 'string' ? [[name, settings[name]] as const] : [],
      );
      return { ...settings, ...Object.fromEntries(given.map(([name, path]) => [name, resolve(folder, path)])) };
    };
    switch (node.type) {
      case 'source':
        return node.device === 'test' || /^(vsl:|[\w+]+:\/\/)/.test(node.device ?? '') ? node : files(node, ['device']);
      case 'transform':
      case 'encode':
      case 'decode':
        return files(node, ['device']);
      case 'socket':
        return { ...node, path: this.socket(node.path) };
      case 'record': {
        const { dataDir } = this.#folders;
        return { ...files(node, ['path'], dataDir), clips: node.clips && files(node.clips, ['path'], dataDir) };
      }
      case 'http':
        return files(node, ['tokenFile', 'controlTokenFile', 'certFile', 'keyFile']);
      case 'zmq': {
        const keyOrFile = (name: string): string => (decodeKey(name) ? name : resolve(this.#folder, name));
        const endpoint = (text: string): string => text.replace(/(?<=^ipc:\/\/).+/, (path) => this.socket(path));
        const { allow, serverKey, bind, connect } = node;
        const keys = { allow: allow?.map(keyOrFile), serverKey: serverKey && keyOrFile(serverKey) };
        return { ...files(node, ['key']), ...keys, bind: bind?.map(endpoint), connect: connect?.map(endpoint) };
      }
      case 'vsl':
        return files(node, ['path'], this.#folders.socketDir);
      case 'custom':
        return this.#modules.includes(node.module) ? node : files(node, ['module']);
    }
  }
}
