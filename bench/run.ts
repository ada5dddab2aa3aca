// `npm run bench [-- sharing|recording --rounds N --frames N]`. docs/performance.md gives the method.
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, release, tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import { benchRecordingBeside, benchRecordingCpu } from './recording.js';
import { benchLatency, benchMemory } from './sharing.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '3' }, frames: { type: 'string', default: '600' } },
});
const [rounds = 0, frames = 0] = [values.rounds, values.frames].map(Number);
if (![rounds, frames].every((count) => Number.isInteger(count) && count >= 1 && count <= 100_000)) {
  throw new Error('--rounds and --frames take a whole number from 1 to 100000');
}

if (positionals.length > 1 || positionals.some((part) => !['sharing', 'recording'].includes(part))) {
  throw new Error('Name one part, sharing or recording, or none for both');
}

const plan = { directory: mkdtempSync(`${tmpdir()}/framewire-bench-`), rounds, frames };
process.on('exit', () => rmSync(plan.directory, { recursive: true }));
console.log(`${cpus().length} x ${cpus()[0]?.model}, Linux ${release()}, Node ${process.version}\n`);
if (!positionals.includes('recording')) {
  await benchLatency(plan);
  await benchMemory(plan);
}
if (!positionals.includes('sharing')) {
  benchRecordingCpu(plan);
  await benchRecordingBeside(plan);
}
