#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';

/** The last version of Node that is known to have the flag. V8 prints an error for one that it lacks. */
const LAST_KNOWN_NODE = 26;

const command = process.argv.slice(2).find((word) => !word.startsWith('-')) ?? '';

// A host keeps V8's young generation at its first size, which saves memory and shortens collections. Loading modules
// would grow it, so this comes first. V8 reads this flag only to grow. Most others are not safe to change once it runs.
if (['stream', 'run'].includes(command) && parseInt(process.versions.node) <= LAST_KNOWN_NODE) {
  setFlagsFromString('--semi-space-growth-factor=1');
}

await (await import('./program.js')).runProgram(command);
