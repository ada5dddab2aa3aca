// WHEP's routes. The code behind them is loaded with the first request.
import type { Handler, RouteTable } from '../http/route.js';
import type { Whep } from './whep.js';

export function whepRoutes(load: () => Promise<Whep>): RouteTable {
  const answer =
    (method: 'begin' | 'describe' | 'describeSession' | 'end'): Handler =>
    async (call) =>
      (await load())[method](call);
  return {
    whep: {
      access: 'watch',
      yields: true,
      post: answer('begin'),
      get: answer('describe'),
      options: answer('describe'),
    },
    'whep/': { access: 'watch', delete: answer('end'), get: answer('describeSession') },
  };
}
