// Gathers all that a package's entry points declare into one file, with a namespace for each entry point.
import ts from 'typescript';
import { entriesOf, isHidden, load } from './program.js';

const isTopLevel = (node) => ts.isVariableDeclaration(node) || ts.isSourceFile(node.parent);

/** These are worked out from the node types, and would bring in all of their internals. configuration.yaml has their keys. */
const CONFIGURATION_TYPES = ['Configuration', 'NodeConfiguration'];

export function bundle(root) {
  const entries = entriesOf(root);
  const { checker, exportsOf, target, isForeign } = load([...entries.values()]);
  const names = new Map();
  const imports = new Set();

  /** Also puts the symbol in line to be printed. Two files may use one name, so the second gets a suffix. */
  function nameOf(symbol) {
    let name = symbol.name;
    while (!names.has(symbol) && [...names.values()].includes(name)) name += '_';
    if (!names.has(symbol)) names.set(symbol, name);
    return names.get(symbol);
  }

  function visit(node) {
    if (ts.isClassElement(node) && !ts.isConstructorDeclaration(node) && isHidden(node)) return undefined;
    if (node.kind === ts.SyntaxKind.ExportKeyword) return undefined;
    if (ts.isImportTypeNode(node) && node.argument.literal.text.startsWith('.')) {
      return ts.factory.createTypeReferenceNode(visit(node.qualifier), ts.visitNodes(node.typeArguments, visit));
    }
    // `module.Name`, where the module is one of the package's own.
    if (ts.isQualifiedName(node) && !isForeign(target(checker.getSymbolAtLocation(node.left))))
      return visit(node.right);
    const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (!found) return ts.visitEachChild(node, visit, undefined);
    const [symbol, [local] = []] = [target(found), found.declarations];
    if (CONFIGURATION_TYPES.includes(symbol.name)) return ts.factory.createIdentifier('object');
    if (!isForeign(symbol))
      return symbol.declarations?.some(isTopLevel) ? ts.factory.createIdentifier(nameOf(symbol)) : node;
    if (local && ts.isImportSpecifier(local)) {
      imports.add(`import { ${node.text} } from ${local.parent.parent.parent.moduleSpecifier.getText()};`);
    }
    return node;
  }

  const namespaces = Array.from(entries, ([entry, file]) => {
    const recorded = exportsOf(file).filter(({ name }) => !CONFIGURATION_TYPES.includes(name));
    const specifiers = recorded.map((symbol) => {
      const name = nameOf(target(symbol));
      return name === symbol.name ? name : `${name} as ${symbol.name}`;
    });
    return `export declare namespace ${entry} { export { ${specifiers.join(', ')} }; }`;
  });
  const printer = ts.createPrinter({ removeComments: true });
  const statements = [];
  // The map grows as its declarations name others.
  for (const { declarations } of names.keys()) {
    for (const node of declarations) {
      const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
      statements.push(printer.printNode(ts.EmitHint.Unspecified, visit(statement), node.getSourceFile()));
    }
  }
  return [...imports, ...namespaces, ...statements, 'export {};'].join('\n');
}
