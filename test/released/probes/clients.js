// The names that programs load: the entry points' values, the C library's symbols, and the Python package.
import { readdirSync } from 'node:fs';
import { ROOT, start } from '../../support/processes.js';
import { PYTHON } from '../../support/tools.js';
import { buildLibrary, manifestOf, pythonEnv, succeeded } from '../product.js';
import { HERE } from '../records.js';

const LIST_VALUES = `
  const values = {};
  for (const entry of process.argv.slice(1)) values[entry] = Object.keys(await import(entry));
  console.log(JSON.stringify(values));`;

export async function entryPoints() {
  const { exports, bin } = manifestOf();
  const modules = Object.keys(exports).flatMap((path) => (exports[path].types ? `framewire${path.slice(1)}` : []));
  const child = start(process.execPath, ['--input-type=module', '-e', LIST_VALUES, ...modules], { cwd: ROOT });
  return { bin: Object.keys(bin), exports: Object.keys(exports), values: (await succeeded(child)).json };
}

export async function library() {
  const folder = await buildLibrary();
  const files = readdirSync(folder).filter((name) => !name.endsWith('.o'));
  const shared = `${folder}/${files.find((name) => name.includes('.so.'))}`;
  const symbols = await succeeded(start('nm', ['-D', '--defined-only', shared]));
  const dynamic = await succeeded(start('readelf', ['-d', shared]));
  return {
    files,
    soname: dynamic.stdout.match(/SONAME.*\[(.*)\]/)[1],
    symbols: symbols.stdout.match(/(?<= T )framewire\w+/g),
  };
}

export async function python() {
  return (await succeeded(start(PYTHON, [`${HERE}probes/python.py`], { env: pythonEnv() }))).json;
}
