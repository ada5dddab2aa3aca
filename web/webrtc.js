// WebRTC by WHEP, which has the least delay. It needs UDP to get through, so it is tried while another form plays.
import { request } from './api.js';
import { make, next } from './dom.js';

const CONNECT_MS = 8000;

/**
 * Resolves once pictures are arriving, and rejects if none do. The connection lasts until `ended` aborts, which it
 * also does by itself when the connection fails.
 * @param {string} prefix
 * @param {AbortController} ended
 */
export async function connectWebRtc(prefix, ended) {
  const { signal } = ended;
  const connection = new RTCPeerConnection();
  const { receiver } = connection.addTransceiver('video', { direction: 'recvonly' });
  const timer = setTimeout(() => ended.abort(), CONNECT_MS);
  signal.addEventListener('abort', () => (clearTimeout(timer), connection.close()));
  connection.onconnectionstatechange = () => /disconnected|failed/.test(connection.connectionState) && ended.abort();
  try {
    await connection.setLocalDescription();
    const response = await request(`${prefix}whep`, { body: connection.localDescription?.sdp, signal });
    const session = prefix + response.headers.get('Location');
    const leave = () => void request(session, { method: 'DELETE' }).catch(() => undefined);
    signal.addEventListener('abort', leave);
    addEventListener('pagehide', () => ended.abort(), { signal });
    await connection.setRemoteDescription({ type: 'answer', sdp: await response.text() });
    // A browser decodes only what an element plays.
    const trial = make('video', { muted: true, srcObject: new MediaStream([receiver.track]) });
    trial.play().catch(() => undefined);
    await next(trial, 'loadeddata', signal);
    trial.srcObject = null;
    clearTimeout(timer);
    return new MediaStream([receiver.track]);
  } catch (error) {
    ended.abort();
    throw error;
  }
}
