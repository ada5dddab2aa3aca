// Every client on memfds. test/device/clients.test.js runs on dma-bufs the part that they can change.
import { beforeAll, describe } from 'vitest';
import { describeUnless, lacking, PYTHON } from '../support/tools.js';
import { conformance } from './conformance.js';
import { buildC, cProgram, PYTHON_DRIVER, TYPESCRIPT_DRIVER } from './driver.js';

describe('the TypeScript client', () => conformance(TYPESCRIPT_DRIVER));

describeUnless(lacking(PYTHON), 'the Python client', () => {
  describe('blocking', () => conformance(PYTHON_DRIVER));
  describe('with asyncio', () => conformance([...PYTHON_DRIVER, 'asyncio']));
});

describe('the C client, under AddressSanitizer and UBSan', () => {
  beforeAll(() => buildC('address', 'driver'), 300_000);
  describe('blocking', () => conformance([cProgram('address', 'driver')]));
  describe('in an event loop', () => conformance([cProgram('address', 'driver'), 'poll']));
});
