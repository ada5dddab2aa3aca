// Where a configuration's relative paths lead.
import { resolve } from 'node:path';
import { defaultControlSocket, defaultSocket } from '../../ipc/address.js';

export interface Folders {
  /** For sockets with a relative path, or with none. */
  socketDir?: string;
  /** For recordings with a relative path. */
  dataDir?: string;
}

export class Places {
  /** `folder` is the configuration's. `modules` are names that stand for no file. */
  constructor(
    readonly folder: string,
    readonly folders: Folders = {},
    readonly modules: readonly string[] = [],
  ) {}

  file(path: string): string {
    return resolve(this.folder, path);
  }

  data(path: string): string {
    return resolve(this.folders.dataDir ?? this.folder, path);
  }

  /** A socket that is a file, whatever its name starts with. */
  socketFile(path: string): string {
    return resolve(this.folders.socketDir ?? this.folder, path);
  }

  socket(path: string): string {
    return path.startsWith('@') ? path : this.socketFile(path);
  }

  defaultSocket(role: 'default' | 'control'): string {
    if (this.folders.socketDir !== undefined) return this.socketFile(`${role}.sock`);
    return role === 'control' ? defaultControlSocket() : defaultSocket();
  }
}
