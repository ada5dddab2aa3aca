// A camera that sends Motion JPEG over HTTP, as a remote source. A picture's capture time is the time of its arrival.
import { invalid } from '../base/errors.js';
import { now } from '../media/time.js';
import { MjpegClient } from '../net/camera/mjpeg-client.js';
import { parseStreamUrl, type StreamUrl } from '../net/url.js';
import { ipCamera } from './ip-camera.js';
import type { Remote, RemoteOptions } from './remote.js';

export function parseMjpegUrl(device: string): StreamUrl {
  return parseStreamUrl(device, 'http://USER:PASSWORD@HOST/PATH');
}

export async function mjpegRemote(device: string, options: RemoteOptions): Promise<Remote> {
  if (options.transport === 'udp') throw invalid('Only an RTSP camera can send by UDP. Leave the transport out.');
  return ipCamera(parseMjpegUrl(device), options, (target, output) => {
    const client = new MjpegClient(target);
    const ended = client.play(() => {
      output.link.connected();
      output.why = 'It answers, but sends no JPEG picture. Give the address of its MJPEG stream.';
      return { picture: (jpeg) => output.giveJpeg(jpeg, undefined, now()), lost: output.lost };
    });
    return { ended, close: (reason) => client.close(reason) };
  });
}
