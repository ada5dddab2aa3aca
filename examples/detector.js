// Says what a model sees in a host's frames. It needs onnxruntime-node. Usage: node detector.js MODEL.onnx [SOCKET]
import { connect } from 'framewire';
import { Detector } from 'framewire/vision';

const [model = 'yolo11n.onnx', socket] = process.argv.slice(2);
const detector = await Detector.open(model, { score: 0.4 });
const client = await connect(socket, { mode: 'latest' });

for await (const frame of client) {
  const { detections } = await detector.detect(frame);
  for (const { label, score, xmin, ymin } of detections) {
    const place = `${Math.round(xmin * frame.width)},${Math.round(ymin * frame.height)}`;
    console.log(`frame ${frame.sequence}: ${detector.model.labels[label] ?? label} at ${place}, ${score.toFixed(2)}`);
  }
  frame.release();
}
await detector.close();
