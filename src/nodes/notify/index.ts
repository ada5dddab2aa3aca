import { invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { readPassword } from '../../net/url.js';
import { checkLabels, labels } from '../detect/labels.js';
import { sha256 } from '../toolkit/common-keys.js';
import { defineType, plan } from '../toolkit/descriptor.js';
import * as field from '../toolkit/fields.js';
import { dictionary, key, type Path, required, type Settings } from '../toolkit/keys.js';
import { loadMqtt, type Target, targetOf } from './target.js';

const MAX_INPUTS = 64;
const MAX_NAME = 64;

const keys = {
  input: key(field.nodeName, 'A detect or motion node, or another that gives results.', { live: true }),
  inputs: key(dictionary(field.nodeName), "Several such nodes, by their cameras' names.", { live: true }),
  url: required(field.text, 'http:// or https:// for a webhook. mqtt:// or mqtts://, whose path starts each topic.'),
  passwordFile: key(field.file, "A file with the user's password, or with a webhook's bearer token."),
  fingerprint: key(sha256, "With TLS: the SHA-256 of the server's own certificate, to accept that one alone."),
  insecure: key(field.boolean, 'Lets pictures go to another machine with neither encryption nor a password.'),
  labels: { ...labels, live: true },
};

export type NotifySettings = Settings<typeof keys>;

function subscriptions({ input, inputs = {} }: NotifySettings): { key: Path; id: string }[] {
  const named = Object.entries(inputs).map(([name, id]) => ({ key: ['inputs', name], id }));
  return input === undefined ? named : [{ key: ['input'], id: input }];
}

export default defineType({
  about: 'Sends each event to a webhook or an MQTT broker, and announces its cameras to Home Assistant.',
  keys,
  // The detectors are subscribed to and not linked, so that one camera's trouble does not hold up another's events.
  links: () => ({}),
  subscriptions,

  create(given, { requireResults }) {
    const { input, inputs, url, passwordFile, fingerprint, insecure } = given;
    const detectors = subscriptions(given);
    if ((input !== undefined && inputs) || detectors.length === 0 || detectors.length > MAX_INPUTS)
      throw invalid(`Give either "input" or up to ${MAX_INPUTS} "inputs", to say whose events to send.`);
    const odd = Object.keys(inputs ?? {}).find((name) => name === '' || name.length > MAX_NAME);
    if (odd !== undefined) throw invalid(`A name in "inputs" has 1 to ${MAX_NAME} characters, not ${quote(odd)}.`);
    const known = detectors.map(({ key: path, id }) => requireResults(path, id).labels ?? []);
    if (known.every(({ length }) => length > 0)) {
      checkLabels({ input: detectors.map(({ id }) => id).join(', '), labels: given.labels }, known.flat(), '"labels"');
    }
    const { kind, guarded, shown, prefix } = targetOf(url, passwordFile && 'unread', fingerprint);
    if (!guarded && !insecure) {
      throw invalid(
        `Whoever answers at ${shown} would get the pictures. Give a password or use TLS, or accept that with "insecure": true.`,
      );
    }
    const readTarget = async (): Promise<Target> =>
      targetOf(url, passwordFile && (await readPassword(passwordFile)), fingerprint);
    let settings = given;
    return plan({
      claims: { url: kind === 'mqtt' ? `the topic ${prefix} of ${shown}` : undefined },
      async verify() {
        if (kind === 'mqtt') await loadMqtt();
      },
      readSecrets: readTarget,
      async open(context) {
        const target = await readTarget();
        return (await import('./notify-node.js')).openNotify(target, settings, context);
      },
      update(changed: NotifySettings, node) {
        settings = changed;
        node?.follow(changed);
        return true;
      },
    });
  },
});
