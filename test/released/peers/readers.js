// A consumer in each language, on the clients of the package at `root`. Each resolves to a function that starts one.
import { ROOT, scratch, start } from '../../support/processes.js';
import { PYTHON } from '../../support/tools.js';
import { buildLibrary, pythonEnv, succeeded } from '../product.js';
import { HERE } from '../records.js';

export const READERS = {
  TypeScript:
    async (root = ROOT) =>
    (socket) =>
      start(process.execPath, [`${HERE}peers/reader.js`, root, socket]),
  Python:
    async (root = ROOT) =>
    (socket) =>
      start(PYTHON, [`${HERE}peers/reader.py`, socket], { env: pythonEnv(root) }),
  /** The program is compiled with the header at `root`, and runs on the shared library of `libraryRoot`. */
  async C(root = ROOT, libraryRoot = root) {
    const [program, library] = [`${scratch()}/reader`, await buildLibrary(libraryRoot)];
    const sources = [`-I${root}/clients/c/include`, `${HERE}peers/reader.c`, `${library}/libframewire.so.1`];
    await succeeded(start('cc', [...sources, `-Wl,-rpath,${library}`, '-o', program]));
    return (socket) => start(program, [socket]);
  },
};

export const linesOf = async (reader) => (await succeeded(reader)).stdout.trim().split('\n');
