// Preloaded into a host to keep its collector busy: 100,000 objects a second, each of which lives for a second.
const living: object[][] = [];

setInterval(() => {
  living.push(Array.from({ length: 500 }, (_, index) => ({ index, text: `garbage ${index}` })));
  if (living.length > 200) living.shift();
}, 5).unref();
