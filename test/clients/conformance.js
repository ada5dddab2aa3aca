// The suite that every client passes. The host is the real one, in this process so that each step is under control.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, afterEach, beforeAll, beforeEach, describe } from 'vitest';
import { IN_GUEST } from '../support/tools.js';
import { connecting, refusals } from './conformance/connecting.js';
import { leases } from './conformance/leases.js';
import { protocol } from './conformance/protocol.js';
import { Driver } from './driver.js';

/**
 * `command` starts the client's driver. One process serves all of the tests, as starting is slow under emulation.
 * `modifiers` is whether the client can ask for layouts that are not linear.
 */
export function conformance(command, { modifiers = true } = {}) {
  let runtime;
  let driver;
  beforeAll(() => void (runtime = mkdtempSync(`${tmpdir()}/fw-`)));
  beforeEach(async (context) => {
    driver ??= new Driver(command, { XDG_RUNTIME_DIR: runtime });
    Object.assign(context, { client: driver, runtime });
    await driver.ask('close');
  });
  afterEach(async () => {
    if (!driver.busy) return void (await driver.ask('close'));
    await driver.kill();
    driver = undefined;
  });
  afterAll(async () => {
    rmSync(runtime, { recursive: true });
    await driver?.finish();
  });
  describe('leases', () => leases(command));
  // Of the rest, only a refusal can depend on the kind of memory.
  if (IN_GUEST) return void describe('connecting', () => refusals(modifiers));
  describe('connecting', () => connecting(modifiers));
  describe('with a host that breaks or extends the protocol', protocol);
}
