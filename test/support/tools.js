// Suites that need a system tool.
import { spawnSync } from 'node:child_process';
import { describe, test } from 'vitest';

export const IN_GUEST = process.env.FRAMEWIRE_GUEST === '1';

const PACKAGES = {
  ffmpeg: 'ffmpeg',
  ffprobe: 'ffmpeg',
  'qemu-system-x86_64': 'qemu-system-x86',
  'v4l2-ctl': 'v4l-utils',
  script: 'bsdutils',
  git: 'git',
};

/** Why the tools cannot be used, or undefined. */
export function lacking(...tools) {
  const absent = tools.filter((tool) => spawnSync('sh', ['-c', 'command -v "$0"', tool]).status !== 0);
  const packages = new Set(absent.map((tool) => PACKAGES[tool]));
  return absent.length > 0 ? `needs ${absent.join(' and ')}: apt-get install ${[...packages].join(' ')}` : undefined;
}

/** A suite that is skipped, aloud, when there is a `reason`. Where CI is set it fails instead. */
export function describeUnless(reason, name, body) {
  if (!reason) return describe(name, body);
  test(name, (context) => {
    if (process.env.CI) throw new Error(`This suite ${reason}`);
    console.warn(`Skipped "${name}": it ${reason}`);
    context.skip(reason);
  });
}
