// Capture, memory, sharing and the codecs on Linux 5.10, with what only that guest has: ION and v4l2loopback.
// Arguments are Vitest's, and limit it to some files or tests.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import build from '../support/build-helpers.js';
import { boot, VITEST } from './boot.js';

execFileSync(fileURLToPath(new URL('build-kernel.sh', import.meta.url)), ['5.10'], { stdio: 'inherit' });
build({ name: 'quick' });
const filters = process.argv.slice(2).map((word) => `'${word.replaceAll("'", "'\\''")}'`);
const command = `FRAMEWIRE_GUEST_FILES=old ${VITEST} ${filters.join(' ')} && echo passed > /run/out/result`;
if (!(await boot(command, { kernel: '5.10' }))) process.exitCode = 1;
