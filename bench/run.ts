// `npm run bench [-- PART... --rounds N --frames N --jobs NAME,... --size WxH --videostream PREFIX --unixfd PREFIX --photos FOLDER --chart FILE.svg]`. docs/performance.md gives the method.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { cpus, release, tmpdir } from 'node:os';
import { parseArgs } from 'node:util';
import type { Plan } from './processes.js';

const PARTS = readdirSync(new URL('../../parts', import.meta.url)).map((file) => file.replace(/\.ts$/, ''));

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    frames: { type: 'string', default: '600' },
    jobs: { type: 'string' },
    size: { type: 'string' },
    videostream: { type: 'string' },
    unixfd: { type: 'string' },
    photos: { type: 'string' },
    chart: { type: 'string' },
  },
});
const [rounds = 0, frames = 0] = [values.rounds, values.frames].map(Number);
if (![rounds, frames].every((count) => Number.isInteger(count) && count >= 1 && count <= 100_000)) {
  throw new Error('--rounds and --frames take a whole number from 1 to 100000');
}

if (positionals.some((part) => !PARTS.includes(part))) {
  throw new Error(`Name any of ${PARTS.join(', ')}, or nothing for all of them`);
}

// With this set, every start of Node spends 40 ms on certificates, which would hide what Framewire adds.
delete process.env['NODE_EXTRA_CA_CERTS'];

const plan = { ...values, directory: mkdtempSync(`${tmpdir()}/framewire-bench-`), rounds, frames };
process.on('exit', () => rmSync(plan.directory, { recursive: true }));
console.log(`${cpus().length} x ${cpus()[0]?.model}, Linux ${release()}, Node ${process.version}\n`);
for (const part of positionals.length > 0 ? positionals : PARTS) {
  await ((await import(`./parts/${part}.js`)) as { default: (plan: Plan) => Promise<void> }).default(plan);
}
