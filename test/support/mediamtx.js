// mediamtx, a media server from elsewhere, on loopback and for the length of one test.
import { randomInt } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { scratch, start } from './processes.js';
import { lackingPeers, peer } from './tools.js';

export const NO_MEDIAMTX = lackingPeers('mediamtx');

/** Each server takes a block of ports below the kernel's ephemeral range, since mediamtx does not say what port 0 became. */
const PORTS = { first: 20_000, blocks: 1000, inBlock: 12 };

function settingsAt(base, protocols) {
  const at = (offset) => `127.0.0.1:${base + offset}`;
  return {
    hls: false,
    rtspTransports: ['udp', 'tcp'],
    rtspAddress: at(0),
    rtpAddress: at(2),
    rtcpAddress: at(3),
    rtspsAddress: at(1),
    srtpAddress: at(4),
    srtcpAddress: at(5),
    rtmp: protocols.includes('rtmp'),
    rtmpAddress: at(6),
    srt: protocols.includes('srt'),
    srtAddress: at(7),
    rtmpsAddress: at(10),
    webrtc: protocols.includes('webrtc'),
    webrtcAddress: at(8),
    webrtcLocalUDPAddress: at(9),
    webrtcIPsFromInterfaces: false,
    webrtcAdditionalHosts: ['127.0.0.1'],
    api: true,
    apiAddress: at(9),
    paths: { all_others: {} },
  };
}

/**
 * Starts a server that speaks RTSP and any of `rtmp`, `srt` and `webrtc`. `settings` go over the usual ones, under
 * mediamtx's names. `base` is that of an earlier server, to start it again on the same ports.
 * The result is the child process, with `base`, `url(scheme, path)` and `api(route)`.
 */
export async function startMediamtx({ protocols = [], settings = {}, base: fixed } = {}) {
  const base = fixed ?? PORTS.first + PORTS.inBlock * randomInt(PORTS.blocks);
  const folder = scratch();
  writeFileSync(`${folder}/mediamtx.yml`, JSON.stringify({ ...settingsAt(base, protocols), ...settings }));
  const server = start(peer('mediamtx'), ['mediamtx.yml'], { cwd: folder });
  // The API's listener is the last that it opens.
  const [said] = await server.says(/\[API\] listener opened|address already in use/);
  if (said.startsWith('address')) {
    if (fixed !== undefined) throw new Error(`mediamtx cannot have its ports back:\n${server.stdout}`);
    return startMediamtx({ protocols, settings });
  }
  const offsets = { rtsp: 0, rtsps: 1, rtmp: 6, rtmps: 10, srt: 7, http: 8, https: 8 };
  return Object.assign(server, {
    base,
    url: (scheme, path) => `${scheme}://127.0.0.1:${base + offsets[scheme]}${path}`,
    api: async (route) => (await fetch(`http://127.0.0.1:${base + 9}/v3/${route}`)).json(),
  });
}
