// The second process of `framewire selftest`. It takes one frame from a socket, and says what is in it.
import { serveParent } from '../ipc/child.js';
import { assertDefined } from '../base/errors.js';
import { connect } from '../ipc/client.js';
import { digestOf } from './picture.js';

const parent = serveParent<string, string>(async (socket) => {
  using client = await connect(socket, { name: 'selftest', modifiers: 'any' });
  using frame = assertDefined((await client.next()) ?? undefined);
  parent.send(digestOf(frame));
});
