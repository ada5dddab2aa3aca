#!/usr/bin/env node

/** The newest version of Node that is known to have these V8 flags. V8 prints an error for a flag that it lacks. */
const LAST_KNOWN_NODE = 26;

const START_UP_MS = 1000;

const words = process.argv.slice(2).filter((word) => !word.startsWith('-'));

// A host keeps V8's young generation at its first size, which saves memory and shortens collections. Loading modules
// would grow it, so this comes first. One thread collects it, which leaves the other cores to the sharing core and consumers.
// V8 reads these flags afresh at each use. Most others are not safe to change once it runs.
if (['stream', 'run'].includes(words[0] ?? '') && parseInt(process.versions.node) <= LAST_KNOWN_NODE) {
  const { setFlagsFromString } = await import('node:v8');
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--no-parallel-scavenge');
  // Loading modules would also wake the optimising compiler, whose 4 MB a host that only shares has no other use for.
  setFlagsFromString('--no-opt');
  setTimeout(() => setFlagsFromString('--opt'), START_UP_MS).unref();
}

await (await import('./program.js')).runProgram(words);
