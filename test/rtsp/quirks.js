// What real cameras and servers do that RTSP and RTP do not allow, or that is merely unusual. `device` names one that
// public reports to gortsplib, Retina, go2rtc and other projects describe. Where none is known, `allowedBy` names clients
// whose source allows for the quirk. A case with neither is a precaution. `startCamera` explains the other keys.
import { annexB, START_CODE } from './mock-camera.js';

const SLICED = { settings: ':slices=4' };
const H265 = { codec: 'h265' };
const AUDIO = 'm=audio 0 RTP/AVP 96\r\na=rtpmap:96 opus/48000/2\r\na=fmtp:96\r\na=control:sound\r\n';

const each = (change) => (packets, index, clip) => packets.forEach((packet) => change(packet, index, clip));
const on = (wanted, change) => (reply, request) => request.method === wanted && change(reply, request);
const base = (make) => on('DESCRIBE', ({ headers }, { camera }) => (headers['Content-Base'] = make(camera)));
const transport = (text) => on('SETUP', ({ headers }) => (headers.Transport = text));
const control = (make) => (sdp, camera) => sdp.replace('track1', make(camera));
const withoutSets = (nals, { isSet }) => nals.filter((nal) => !isSet(nal));
const withoutSprop = (sdp) => sdp.replace(/;sprop.*/, '');
const sprop = (change) => (sdp) =>
  sdp.replace(/(?<=sets=).*/, (sets) =>
    sets.split(',').map((set) => change(Buffer.from(set, 'base64')).toString('base64')),
  );
const sps = (change) => (nals) => nals.map((nal) => ((nal[0] & 31) === 7 ? change(nal) : nal));
const markEachUnit = each((packet) => (packet.marker = packet.ends));
const after = (make) => (packets, index) => [...packets, ...make(packets.at(-1), index)];

/** The pictures that arrive must be those that were sent, with none counted as lost. */
export const TOLERATED = {
  'nothing unusual': { device: 'any' },
  'nothing unusual in H.265': { device: 'any', clip: H265 },
  'nothing unusual in JPEG': { device: 'any', clip: { codec: 'mjpeg', frames: 6 } },

  // The marker bit and timestamps.
  'a marker on each slice': { device: 'obs-rtspserver', clip: SLICED, packets: markEachUnit },
  'a marker on each slice of H.265': {
    device: "OpenIPC's smolrtsp",
    clip: { ...H265, size: '256x192', settings: ':slices=3' },
    packets: markEachUnit,
  },
  'a marker on parameter sets and SEI': { device: 'TP-Link Tapo TC70', packets: markEachUnit },
  'no marker': { device: 'FLIR M400', clip: SLICED, packets: each((packet) => (packet.marker = false)), unended: 1 },
  'parameter sets with the timestamp of the picture before': {
    device: 'Reolink RLC-822A',
    packets: each((packet, _, { isSet }) => (packet.time -= isSet(packet.nal) ? 3600 : 0)),
  },
  'timestamps that stand still': { packets: each((packet) => (packet.time = 5)) },
  'B-frames': { device: 'x264', clip: { frames: 22, settings: ':keyint=99:bframes=2:b-adapt=0:b-pyramid=0' } },

  // Packets.
  'another payload type that repeats a sequence number': {
    device: 'GeoVision GV-EBD4701',
    packets: after((last) => [{ ...last, type: 50, repeats: true }]),
  },
  'another payload type that takes a sequence number': {
    allowedBy: 'FFmpeg',
    packets: after((last) => [{ ...last, type: 98 }]),
  },
  "an old session's packets among ours": {
    device: 'Reolink RLC-410',
    packets: after((last, index) => [{ ...last, ssrc: 99, sequence: 1000 + index }]),
  },
  'packets on a channel that was not set up': {
    device: 'old live555 servers',
    packets: after((last) => [{ ...last, channel: 6, sequence: 1 }]),
  },
  'stray bytes between packets': {
    allowedBy: 'go2rtc',
    packets: after(() => [{ raw: Buffer.from('\0RT$\x09\xff\xff\x80 OPTS\n\n$\0\0\x09\x01', 'latin1') }]),
  },
  'a report that is not valid': { device: 'Hanwha', packets: after(() => [{ raw: Buffer.of(36, 1, 0, 2, 9, 9) }]) },
  'header extensions and padding': {
    device: "ONVIF's replay",
    packets: each((packet) =>
      Object.assign(packet, { padding: 3, extension: Buffer.of(0xab, 0xac, 0, 1, 1, 2, 3, 4) }),
    ),
  },
  'packets out of order and twice': {
    device: 'Wi-Fi',
    options: { transport: 'udp' },
    network: (packets, index) => (index === 0 ? packets : [...packets.toReversed(), packets[0]]),
  },

  // NAL units.
  'a unit as its only fragment': { device: 'CostarHD', alwaysFragments: true },
  'a unit of H.265 as its only fragment': { device: 'OpenIPC', clip: H265, alwaysFragments: true },
  'the wrong type in later fragments': {
    device: 'Tiandy',
    packets: each(({ payload, nal }) => payload !== nal && payload[1] < 0x80 && (payload[1] &= 0xe0)),
  },
  'the reserved bit in fragments': {
    device: 'Longse CMSEKL800',
    packets: each(({ payload, nal }) => payload !== nal && (payload[1] |= 0x20)),
  },
  'several units in one, with start codes': { device: 'V380', nals: (nals) => [annexB(nals).subarray(4)] },
  'a start code ahead of each unit': {
    allowedBy: 'gortsplib',
    nals: (nals) => nals.map((nal) => annexB([nal])),
  },
  'delimiters ahead of each picture': { device: 'Amcrest IP4M-1051', nals: (nals) => [Buffer.of(9, 0xf0), ...nals] },
  'aggregated units, with zeros after them': {
    allowedBy: 'gortsplib',
    sdp: withoutSprop,
    nals(nals, clip) {
      const sets = nals.filter(clip.isSet).flatMap((nal) => [Buffer.of(0, nal.length), nal]);
      const aggregate = Buffer.concat([Buffer.of(24), ...sets, Buffer.alloc(5)]);
      return [...(sets.length > 0 ? [aggregate] : []), ...withoutSets(nals, clip)];
    },
  },

  // Parameter sets.
  'parameter sets only in the description': { allowedBy: 'go2rtc', nals: withoutSets },
  'no parameter sets in the description': { device: 'Jovision JVS-N815', sdp: withoutSprop },
  'parameter sets in the description that are not valid': {
    device: 'VStarcam',
    sdp: sprop((set) => Buffer.concat([Buffer.of(0xe7), set.subarray(2, 4)])),
  },
  'a start code ahead of those in the description': {
    device: 'Revotech',
    sdp: sprop((set) => annexB([set])),
    nals: withoutSets,
  },
  'a start code after those in the description': {
    device: 'GW Security GW4089IP',
    sdp: sprop((set) => Buffer.concat([set, START_CODE])),
    nals: withoutSets,
  },
  'an SPS that is cut short': { device: 'Wyze', sdp: withoutSprop, nals: sps((nal) => nal.subarray(0, -9)) },
  'a byte after the SPS': { device: 'Reolink', nals: sps((nal) => Buffer.concat([nal, Buffer.of(4)])) },

  // JPEG.
  'JPEG of over 2040 pixels, with its size in the description': {
    allowedBy: 'live555',
    clip: { codec: 'mjpeg', size: '2048x32', frames: 3 },
    sdp: (sdp) => `${sdp}a=x-dimensions: 2048, 32\r\n`,
  },
  'JPEG whose size has overflowed': {
    allowedBy: 'go2rtc',
    clip: { codec: 'mjpeg', size: '2304x1296', frames: 1 },
  },

  // The description.
  'sound ahead of the video': { device: 'Ubiquiti', sdp: (sdp) => sdp.replace('m=video', `${AUDIO}m=video`) },
  'no session part': { allowedBy: 'gortsplib', sdp: (sdp) => sdp.slice(sdp.indexOf('m=')) },
  'spaces and tabs at the ends of lines': { device: 'H264DVR', sdp: (sdp) => sdp.replaceAll('\r\n', '\t \n') },
  'a track that is not valid': {
    device: 'TP-Link TL-IPC44AW',
    sdp: (sdp) => sdp.replace('m=video', 'm=application/TP-LINK 0 RTP/AVP smart/1/90000\r\nm=video'),
  },
  'the payload type 35': {
    device: 'Bosch',
    sdp: (sdp) => sdp.replace(/(?<=AVP |:)96/g, '35'),
    packets: each((packet) => (packet.type = 35)),
  },
  'fragments in packetization mode 0': { device: 'Anpviz', sdp: (sdp) => sdp.replace('mode=1', 'mode=0') },
  "the video's fmtp under another track": {
    allowedBy: 'go2rtc',
    sdp: (sdp) => sdp.replace(/(a=fmtp.*\r\n)(.*\r\n)/, '$2m=audio 0 RTP/AVP 8\r\n$1'),
    nals: withoutSets,
  },

  // URLs.
  "a base in the session's control": {
    allowedBy: 'gortsplib',
    sdp: (sdp, { origin }) => sdp.replace('m=video', `a=control:${origin}/real\r\nm=video`),
    setUp: ({ origin }) => `${origin}/real/track1`,
  },
  'a Content-Base that is only a path': {
    allowedBy: 'gortsplib',
    answer: base(() => '/real/'),
    setUp: ({ origin }) => `${origin}/real/track1`,
  },
  'a Content-Base with no scheme': {
    device: 'Anjvision',
    answer: base(({ origin }) => `${origin.slice(7)}/real/`),
    setUp: ({ origin }) => `${origin}/real/track1`,
  },
  'a Content-Base with its scheme twice': {
    device: 'cameras that call themselves "icamra ipc"',
    answer: base(({ origin }) => `rtsp://${origin}/real/`),
    setUp: ({ origin }) => `${origin}/real/track1`,
  },
  'a Content-Base with another port': {
    device: 'Foscam',
    answer: base(() => 'rtsp://127.0.0.1:65534/real/'),
    setUp: () => 'rtsp://127.0.0.1:65534/real/track1',
  },
  'a Content-Base with a query': {
    device: 'GW Security GW4089IP',
    answer: base(({ url }) => `${url}?channel=1`),
    setUp: ({ url }) => `${url}?channel=1/track1`,
  },
  'a control that is a query': {
    allowedBy: 'gortsplib',
    answer: base(() => undefined),
    sdp: control(() => '?ctype=video'),
    setUp: ({ url }) => `${url}?ctype=video`,
  },
  'a whole URL as the control, with an address from behind NAT': {
    device: 'GeoVision',
    sdp: control(() => 'rtsp://camera.invalid/media/video'),
    setUp: ({ origin }) => `${origin}/media/video`,
  },

  // Answers.
  'a redirect, with a password': {
    allowedBy: 'gortsplib and go2rtc',
    password: 'right',
    answer: on('DESCRIBE', (reply, { url }) => {
      if (reply.status !== 200 || !url.endsWith('/live')) return;
      Object.assign(reply, { status: 302, body: undefined }).headers.Location = url.replace('live', 'moved');
    }),
    setUp: ({ origin }) => `${origin}/moved/track1`,
  },
  'a new nonce for each request': {
    password: 'right',
    answer: ({ status }, { camera }) => status === 200 && (camera.nonce += 'x'),
  },
  'spaces after CSeq': { device: 'Longse', answer: ({ headers }) => (headers.CSeq += '  ') },
  'a CSeq of 0': { device: 'Foscam C1', answer: ({ headers }) => (headers.CSeq = '0') },
  'no OPTIONS': { allowedBy: 'gortsplib', answer: on('OPTIONS', (reply) => (reply.status = 404)) },
  'other channels than were asked for': {
    allowedBy: 'go2rtc',
    answer: transport('RTP/AVP/TCP;unicast;interleaved=10-11;ssrc= d6d6627'),
  },
  'channels with a transport that does not say TCP': {
    device: 'Escam Q6',
    answer: transport('RTP/AVP;unicast;interleaved=0-1'),
  },
  'TCP where UDP was asked for': {
    allowedBy: 'gortsplib',
    options: { transport: 'udp' },
    answer: transport('RTP/AVP/TCP;interleaved=0-1'),
  },
  'UDP alone, with no ports of its own in the answer': {
    device: 'OpenIPC, as to the ports',
    answer: on('SETUP', (reply, { header }) => header('Transport').includes('TCP') && (reply.status = 461)),
  },
};

/** No picture can be had. The error must match `reason`. */
export const REFUSED = {
  'MPEG-4': { sdp: (sdp) => sdp.replace('H264', 'MP4V-ES'), reason: /offers MP4V-ES/ },
  SRTP: {
    sdp: (sdp) => sdp.replace('RTP/AVP', 'RTP/SAVP'),
    answer: on('SETUP', (reply) => (reply.status = 461)),
    reason: /SRTP/,
  },
  'SRTP with its key in the description': { sdp: (sdp) => `${sdp}a=crypto:1 AES inline:a\r\n`, reason: /SRTP/ },
  "UniFi's SRTP": { query: '?enableSrtp', reason: /enableSrtp.*Leave that out/ },
  'H.265 that is described as H.264': {
    clip: H265,
    sdp: (sdp) => sdp.replace('H265', 'H264').replace(/a=fmtp.*/, ''),
    reason: /as H\.264, and sends H\.265/,
  },
  'another payload type than was described': { packets: each((packet) => (packet.type = 97)), reason: /type 97/ },
  'another channel than was agreed': { packets: each((packet) => (packet.channel = 4)), reason: /channel 4/ },
  'no packets': { network: () => [], reason: /sends no packet/ },
  'no parameter sets': { sdp: withoutSprop, nals: withoutSets, reason: /no parameter sets/ },
  'an SPS with no size': { sdp: withoutSprop, nals: sps((nal) => nal.subarray(0, 5)), reason: /damaged.*cut short/ },
  'the interleaved mode': { nals: () => [Buffer.of(25, 0, 0, 0, 1, 1)], reason: /interleaved mode/ },
  'JPEG with no size': { clip: { codec: 'mjpeg', size: '2048x32', frames: 3 }, reason: /JPEG with no size/ },
  'a redirect without end': {
    answer: on('DESCRIBE', (reply, { url }) => (Object.assign(reply, { status: 301 }).headers.Location = url)),
    reason: /redirects.*5 times/,
  },
};
