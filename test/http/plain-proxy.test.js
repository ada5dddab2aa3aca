// Requests as they come from a proxy that has not been set up for Framewire.
import { expect, test } from 'vitest';
import { linkTo } from '../../dist/net/http/proxy.js';
import { fileWith, get, PATTERN, serveGraph, WATCH } from './support.js';

test("links are relative behind nginx's defaults", () => {
  const request = { url: '/cam/recordings?limit=1', headers: { host: '127.0.0.1:8080' }, socket: { localPort: 8080 } };
  const links = ['1.0', '1.1'].map((httpVersion) => linkTo({ ...request, httpVersion }, '/cam/recordings/a.mp4'));
  expect(links).toEqual(['../cam/recordings/a.mp4', '/cam/recordings/a.mp4']);
});

test("a token in the query counts beside a proxy's own login", async () => {
  const { url } = await serveGraph({ camera: PATTERN }, { tokenFile: fileWith(WATCH) });
  const statusWith = async (token, auth) =>
    (await get(`${url}status?token=${encodeURIComponent(token)}`, { auth })).status;
  const asked = [
    statusWith(WATCH, 'proxy:login'),
    statusWith('wrong', 'proxy:login'),
    statusWith('wrong', `any:${WATCH}`),
  ];
  expect(await Promise.all(asked)).toEqual([200, 401, 200]);
});
