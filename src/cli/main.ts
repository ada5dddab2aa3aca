#!/usr/bin/env node

const words = process.argv.slice(2).filter((word) => !word.startsWith('-'));

if (['stream', 'run', 'convert'].includes(words[0] ?? '')) await (await import('./heap.js')).keepHeapSmall();

await (await import('./program.js')).runProgram(words);
