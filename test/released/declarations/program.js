// Loads a package's declarations into the TypeScript compiler.
import { resolve } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../../support/processes.js';
import { manifestOf } from '../product.js';

const OPTIONS = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
  types: ['node'],
  typeRoots: [`${ROOT}node_modules/@types`],
};

/** Each entry point's declaration file, by an identifier: `framewire`, `framewire_image` and so on. */
export function entriesOf(root) {
  const typed = Object.entries(manifestOf(root).exports).filter(([, { types }]) => types);
  return new Map(
    typed.map(([path, { types }]) => [`framewire${path.slice(1).replace(/\W/g, '_')}`, resolve(root, types)]),
  );
}

export function load(files) {
  const program = ts.createProgram(files, OPTIONS);
  const checker = program.getTypeChecker();
  const isForeignFile = (file) => program.isSourceFileDefaultLibrary(file) || file.fileName.includes('/node_modules/');
  return {
    program,
    checker,
    exportsOf: (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))),
    target: (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol),
    /** Whether it is the language's, Node's or a dependency's. */
    isForeign: (symbol) => symbol?.declarations?.some((node) => isForeignFile(node.getSourceFile())) ?? false,
  };
}

export const isHidden = (member) =>
  (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier) !== 0 ||
  (member.name !== undefined && ts.isPrivateIdentifier(member.name));
