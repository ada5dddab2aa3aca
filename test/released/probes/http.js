// The routes of a running host, and its metrics.
import { expect } from 'vitest';
import { eventually } from '../../support/processes.js';
import { shapeOf } from '../records.js';

const ROUTES = ['', 'snapshot.jpg', 'stream.mjpg', 'stream.mp4', 'status', 'healthz', 'metrics', 'controls', 'record'];

async function answerTo(url, body) {
  const post = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(url, body && post);
  const type = response.headers.get('Content-Type').split(';')[0];
  const json = type === 'application/json' ? await response.json() : await response.body.cancel();
  // The nodes are those of `framewire status`, and here they change as viewers come and go.
  if (json?.nodes) json.nodes = json.nodes.slice(0, 1).map(({ id }) => ({ id }));
  const headers = response.headers.has('X-Timestamp') ? ['X-Timestamp'] : undefined;
  return { status: response.status, type, headers, json: json && shapeOf(json) };
}

/** On a busy machine a recording lacks frames, and the host is rightly unhealthy for a while. */
const onceHealthy = (url) =>
  eventually(async () => {
    const answer = await answerTo(url);
    expect(answer.status).toBe(200);
    return answer;
  });

/** `stream` is the name of one of the host's streams. */
export async function routesOf(origin, stream) {
  const routes = {};
  for (const route of [...ROUTES, 'nonsense']) {
    const ask = route === 'healthz' ? onceHealthy : answerTo;
    routes[`GET /${route}`] = await ask(`${origin}/${route}`);
    const { status, type } = await ask(`${origin}/${stream}/${route}`);
    routes[`GET /${stream}/${route}`] = { status, type };
  }
  for (const [route, body] of Object.entries({ record: { on: true }, controls: { brightness: 1 }, status: {} })) {
    routes[`POST /${route}`] = await answerTo(`${origin}/${route}`, body);
  }
  return routes;
}

export async function metricsOf(origin) {
  const page = await (await fetch(`${origin}/metrics`)).text();
  const metrics = Array.from(page.matchAll(/^# TYPE (\w+) (\w+)/gm), ([, name, kind]) => {
    const series = page.match(new RegExp(`^${name}(_bucket)?\\{.*\\}`, 'gm')) ?? [];
    return [name, { kind, labels: [...new Set(series.flatMap((line) => line.match(/\w+(?==")/g)))] }];
  });
  return Object.fromEntries(metrics);
}
