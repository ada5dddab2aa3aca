// Shares a camera from a program of your own. Usage: node camera-host.js [SOCKET] [DEVICE]
import { Camera, Host } from 'framewire';

const camera = await Camera.open({ device: process.argv[3], width: 640, height: 480 });
const host = await Host.listen(process.argv[2], { description: camera.description });
camera.on('lost', (reason) => host.sourceLost(reason));
process.once('SIGINT', () => void camera.close());

for await (const frame of camera) {
  host.publish(frame);
  frame.release();
}
host.close();
