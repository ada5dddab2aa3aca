// Why a connection to a camera or a server failed.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { causeOf } from '../../dist/base/errors.js';

test('a name whose several addresses all refuse has a cause', async () => {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  const lookup = (_name, _options, found) => found(null, addresses);
  const [error] = await once(connect({ host: 'camera.test', port, lookup, autoSelectFamily: true }), 'error');
  expect(causeOf(error)).toBe('connection refused (ECONNREFUSED)');
});
