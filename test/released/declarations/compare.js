// Compares recorded declarations with a package's, by structure. The compiler's own assignability will not do: it
// overlooks a removed optional member and a method's narrowed argument, and it refuses an added member.
//
// A type flows OUT when the package gives it, and IN when a program does. An exported type is also compared as it
// stands, NAMED, where only what it has lost counts.
import ts from 'typescript';
import { entriesOf, isHidden, load } from './program.js';

const [IN, OUT, NAMED] = ['in', 'out', 'named'];
const REVERSE = { [IN]: OUT, [OUT]: IN, [NAMED]: NAMED };
const { Any, Intersection, Literal, Object: Structured, TypeParameter, Unknown, Void } = ts.TypeFlags;

const choicesOf = (type) => (type.isUnion() ? type.types : [type]);
const isOptional = (symbol) => (symbol.flags & ts.SymbolFlags.Optional) !== 0;
const isReadonly = ({ valueDeclaration: node }) =>
  node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Readonly;
const isCollection = (checker, type) => checker.isArrayType(type) || checker.isTupleType(type);

class Comparison {
  #checker;
  #isForeign;
  /** By recorded type, then by today's, then by flow. It also ends the walk through a type that contains itself. */
  #results = new Map();
  /** Recorded types that the package gives out. A program passes those on, and need not make them itself. */
  given = new Set();
  /** Members that a program now has to supply, as `{ type, fault }`. */
  demands = [];

  constructor({ checker, isForeign }) {
    this.#checker = checker;
    this.#isForeign = isForeign;
  }

  types(old, now, path, flow) {
    if (old === now) return [];
    if (!this.#results.has(old)) this.#results.set(old, new Map());
    if (!this.#results.get(old).has(now)) this.#results.get(old).set(now, {});
    const results = this.#results.get(old).get(now);
    if (!results[flow]) {
      results[flow] = [];
      results[flow] =
        old.isUnion() || now.isUnion() ? this.#unions(old, now, path, flow) : this.#one(old, now, path, flow);
    }
    return results[flow];
  }

  #show(type) {
    return this.#checker.typeToString(type);
  }

  /** The result of the attempt with the fewest faults. The demands of the others are dropped. */
  #best(candidates, attempt) {
    const results = candidates.map((candidate) => {
      const before = this.demands.length;
      return { candidate, faults: attempt(candidate), demands: this.demands.splice(before) };
    });
    const weight = ({ faults, demands }) => faults.length + demands.length / 1000;
    const [best] = results.sort((a, b) => weight(a) - weight(b));
    this.demands.push(...(best?.demands ?? []));
    return best;
  }

  #unions(old, now, path, flow) {
    const [olds, nows] = [choicesOf(old), choicesOf(now)];
    const matched = new Set(olds);
    const faults = olds.flatMap((choice) => {
      if (nows.includes(choice) || (flow === IN && now.flags & (Any | Unknown))) return [];
      const alike = nows.filter((other) => !olds.includes(other) && this.#isObject(other) === this.#isObject(choice));
      const best = this.#best(alike, (other) => this.types(choice, other, path, flow));
      matched.add(best?.candidate);
      return best?.faults ?? [`${path} has lost ${this.#show(choice)}`];
    });
    // A list of words, such as the error codes, may grow. Any other result that grows surprises its reader.
    const isWord = (type) => type.isStringLiteral() && olds.some((other) => other.isStringLiteral());
    const added = flow === OUT ? nows.filter((choice) => !matched.has(choice) && !isWord(choice)) : [];
    return [...faults, ...added.map((choice) => `${path} may now be ${this.#show(choice)}`)];
  }

  #isObject(type) {
    return (type.flags & (Structured | Intersection)) !== 0;
  }

  #one(old, now, path, flow) {
    const checker = this.#checker;
    const changed = [`${path} was ${this.#show(old)}, and is ${this.#show(now)}`];
    if (flow === IN ? now.flags & (Any | Unknown) : old.flags & Void) return [];
    if (old.flags & now.flags & TypeParameter) return [];
    if (!this.#isObject(old) || !this.#isObject(now)) {
      return flow !== OUT && old.flags & Literal && checker.isTypeAssignableTo(old, now) ? [] : changed;
    }
    if (isCollection(checker, old)) {
      if (!isCollection(checker, now) || checker.isTupleType(old) !== checker.isTupleType(now)) return changed;
      const [was, is] = [old, now].map((type) => type.getProperty('push') !== undefined);
      if (was !== is && flow === (was ? OUT : IN)) return changed;
      return this.#arguments(old, now, path, flow);
    }
    if (old.isClassOrInterface() || old.target?.isClassOrInterface()) {
      if (this.#isForeign(old.symbol))
        return old.symbol === now.symbol ? this.#arguments(old, now, path, flow) : changed;
    }
    if (flow === OUT) this.given.add(old);
    return [
      ...this.#members(old, now, path, flow),
      ...this.#inherited(old, now, path, flow),
      ...this.#indexes(old, now, path, flow),
      ...this.#overloads(old.getCallSignatures(), now.getCallSignatures(), `${path}()`, flow),
      ...this.#overloads(old.getConstructSignatures(), now.getConstructSignatures(), `new ${path}()`, flow),
    ];
  }

  #arguments(old, now, path, flow) {
    const [olds, nows] = [old, now].map((type) => (type.target ? this.#checker.getTypeArguments(type) : []));
    const count = old.target?.typeParameters?.length ?? 0;
    return olds.slice(0, count).flatMap((type, index) => {
      return nows[index] ? this.types(type, nows[index], `${path}<${index}>`, flow) : [`${path}<${index}> is gone`];
    });
  }

  #publicMembers(type) {
    const members = type.getProperties().filter((member) => !member.declarations?.some(isHidden));
    return new Map(members.map((member) => [this.#checker.symbolToString(member), member]));
  }

  #members(old, now, path, flow) {
    const [olds, nows] = [this.#publicMembers(old), this.#publicMembers(now)];
    for (const [name, member] of flow === IN ? nows : []) {
      if (olds.has(name) || isOptional(member)) continue;
      this.demands.push({ type: old, fault: `${path}.${name} is new, and required` });
    }
    return [...olds].flatMap(([name, was]) => {
      const [is, where] = [nows.get(name), `${path}.${name}`];
      if (!is) return [`${where} is gone`];
      if (this.#isForeign(was)) return [];
      if (flow === IN && isOptional(was) && !isOptional(is)) return [`${where} is now required`];
      if (flow === OUT && !isReadonly(was) && isReadonly(is)) return [`${where} is now read-only`];
      return this.types(this.#checker.getTypeOfSymbol(was), this.#checker.getTypeOfSymbol(is), where, flow);
    });
  }

  #foreignBases(type) {
    const bases = (type.target ?? type).getBaseTypes() ?? [];
    return bases.flatMap((base) => (this.#isForeign(base.symbol) ? base : this.#foreignBases(base)));
  }

  /** Such as the events of an EventEmitter. */
  #inherited(old, now, path, flow) {
    const generic = this.#foreignBases(old).filter(({ typeArguments }) => typeArguments?.length > 0);
    return generic.flatMap((base) => {
      const [same, where] = [
        this.#foreignBases(now).find(({ symbol }) => symbol === base.symbol),
        `${path}:${base.symbol.name}`,
      ];
      return same ? this.types(base, same, where, flow) : [`${where} is gone`];
    });
  }

  #indexes(old, now, path, flow) {
    return this.#checker.getIndexInfosOfType(old).flatMap(({ keyType, type }) => {
      const same = this.#checker.getIndexInfosOfType(now).find((index) => index.keyType === keyType);
      return same ? this.types(type, same.type, `${path}[key]`, flow) : [`${path}[key] is gone`];
    });
  }

  #overloads(olds, nows, path, flow) {
    const visible = (signatures) => signatures.filter(({ declaration }) => !declaration || !isHidden(declaration));
    return visible(olds).flatMap((old) => {
      return this.#best(visible(nows), (now) => this.#signatures(old, now, path, flow))?.faults ?? [`${path} is gone`];
    });
  }

  #signatures(old, now, path, flow) {
    const needs = ({ parameters }) =>
      parameters.filter(({ valueDeclaration: node }) => !node.dotDotDotToken && !node.questionToken).length;
    return [
      ...(flow === OUT && needs(now) > needs(old) ? [`${path} needs more arguments`] : []),
      ...old.parameters.flatMap(({ name }, index) => {
        if (!now.parameters[index]) return [`${path} has lost its argument ${name}`];
        const [was, is] = [old, now].map(({ parameters }) => this.#checker.getTypeOfSymbol(parameters[index]));
        return this.types(was, is, `${path.slice(0, -1)}${name})`, REVERSE[flow]);
      }),
      ...this.types(old.getReturnType(), now.getReturnType(), path, flow),
    ];
  }
}

/** What the bundle at `record` declares and the package at `root` does not, a line for each. */
export function lostDeclarations(record, root) {
  const entries = entriesOf(root);
  const loaded = load([record, ...entries.values()]);
  const { program, checker, exportsOf, target } = loaded;
  const comparison = new Comparison(loaded);

  function compare(old, now, path) {
    if (!now) return [`${path} is gone`];
    const [was, is] = [target(old), target(now)];
    const as = (meaning, typeOf, flow) => {
      if (!(was.flags & meaning)) return [];
      return is.flags & meaning ? comparison.types(typeOf(was), typeOf(is), path, flow) : [`${path} is gone`];
    };
    return [
      ...as(ts.SymbolFlags.Value, checker.getTypeOfSymbol, OUT),
      ...as(ts.SymbolFlags.Type, checker.getDeclaredTypeOfSymbol, NAMED),
    ];
  }

  // A name that the record fails to resolve would be `any`.
  const errors = program.getSemanticDiagnostics(program.getSourceFile(record));
  const faults = exportsOf(record).flatMap((entry) => {
    if (!entries.has(entry.name)) return [`${entry.name} is gone`];
    const today = new Map(exportsOf(entries.get(entry.name)).map((symbol) => [symbol.name, symbol]));
    return checker.getExportsOfModule(entry).flatMap((old) => compare(old, today.get(old.name), old.name));
  });
  const demands = comparison.demands.filter(({ type }) => !comparison.given.has(type)).map(({ fault }) => fault);
  const broken = errors.map(
    ({ messageText }) => `The record is broken: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
  );
  return [...new Set([...broken, ...faults, ...demands])];
}
