// `npm run bench [-- --rounds N --frames N]`. docs/performance.md gives the method.
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, release, tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import { benchLatency, benchMemory } from './sharing.js';

const { values } = parseArgs({
  options: { rounds: { type: 'string', default: '3' }, frames: { type: 'string', default: '600' } },
});
const [rounds = 0, frames = 0] = [values.rounds, values.frames].map(Number);
if (![rounds, frames].every((count) => Number.isInteger(count) && count >= 1 && count <= 100_000)) {
  throw new Error('--rounds and --frames take a whole number from 1 to 100000');
}

const plan = { directory: mkdtempSync(`${tmpdir()}/framewire-bench-`), rounds, frames };
process.on('exit', () => rmSync(plan.directory, { recursive: true }));
console.log(`${cpus().length} x ${cpus()[0]?.model}, Linux ${release()}, Node ${process.version}\n`);
await benchLatency(plan);
await benchMemory(plan);
