// Plain ZeroMQ peers, which know nothing of Framewire. The library is optional, so it is loaded when needed.
import { onTestFinished } from 'vitest';

export const PAYLOADS = ['video', 'jpeg', 'raw', 'meta'];

/** Subscribes until the test ends, and resolves to the parts of the first message. */
export async function firstMessage(endpoint, topic) {
  const socket = new (await import('zeromq')).Subscriber({ linger: 0 });
  onTestFinished(() => socket.close());
  socket.connect(endpoint);
  socket.subscribe(topic);
  return socket.receive();
}

/** Binds, and resolves to a function that sends a message once somebody has subscribed. */
export async function publishOn(endpoint) {
  const socket = new (await import('zeromq')).XPublisher({ linger: 0 });
  onTestFinished(() => socket.close());
  await socket.bind(endpoint);
  return async (parts) => {
    await socket.receive();
    await socket.send(parts);
  };
}
