// A runtime of one's own, in the place where an NPU's would go. This one needs no model: it finds the white square of
// the test pattern by looking for it. vision-runtime.yaml describes what it takes and gives.
// Usage: framewire detect --model vision-runtime.yaml --runtime vision-runtime.js

/** @type {import('framewire/vision').RuntimeFactory} */
export default function open(_path, { input }) {
  const { width = 0, height = 0 } = input ?? {};
  // Leaves out the padding around a 16:9 picture, and the strips along its edges, which have white in them too.
  const margin = Math.ceil((height - (width * 9) / 16) / 2 + width / 40);
  return {
    run({ data }) {
      const box = [width, height, 0, 0];
      for (let y = margin; y < height - margin; y++) {
        for (let x = 0; x < width; x++) {
          if (Number(data[y * width + x]) < 240) continue;
          const [left = x, top = y, right = x] = box;
          box.splice(0, 4, Math.min(left, x), Math.min(top, y), Math.max(right, x + 1), y + 1);
        }
      }
      const score = box[2] ? 1 : 0;
      return [{ shape: [1, 1, 6], data: Float32Array.of(...box, score, 0) }];
    },
  };
}
