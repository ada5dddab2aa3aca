// A plan's nodes as a configuration that is printed to be used.
import { HIDDEN, withoutPassword } from '../base/secrets.js';
import { quote } from '../base/text.js';
import type { Reporter } from '../base/reporter.js';
import type { Plan } from '../config/plan.js';

/** A password is left out, and the log says how to give it. */
export function printedNodes({ nodes }: Plan, log: Reporter): Record<string, object> {
  const printed = nodes.map(({ id, config }) => {
    const entries = Object.entries(config).map(([name, value]) => {
      if (typeof value === 'string' && value.startsWith('gst:') && value.includes(HIDDEN)) {
        log.warn(`The password in the pipeline of ${quote(id)} is left out. Write it in place of ${HIDDEN}.`);
        return [name, value];
      }
      if (typeof value !== 'string' || !value.includes(HIDDEN) || !value.includes('://')) return [name, value];
      const url = withoutPassword(value);
      const remedy = url.includes(HIDDEN)
        ? `Write it in place of ${HIDDEN}, as "passwordFile" cannot fill in a URL's path or query.`
        : 'Put it in a file, and name that in the node\'s "passwordFile".';
      log.warn(`The password in the URL of ${quote(id)} is left out. ${remedy}`);
      return [name, url];
    });
    return [id, Object.fromEntries(entries) as object] as const;
  });
  return Object.fromEntries(printed);
}
