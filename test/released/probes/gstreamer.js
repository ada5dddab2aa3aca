// The GStreamer elements' properties, as gst-inspect-1.0 gives them.
import { symlinkSync } from 'node:fs';
import { ROOT, scratch, start } from '../../support/processes.js';
import { succeeded } from '../product.js';

/** GStreamer's base classes have their own properties, which vary with its version. */
const BASES = { framewiresrc: 'fakesrc', framewiresink: 'fakesink' };

async function propertiesOf(element, env) {
  const { stdout } = await succeeded(start('gst-inspect-1.0', [element], { env }));
  const text = stdout.split('Element Properties:')[1].split(/^Element (?:Signals|Actions):/m)[0];
  return Array.from(text.matchAll(/^ {2}([a-z][\w-]*) *: .*\n\s+flags: (.*)\n\s+(.*)((?:\n {20,}.*)*)/gm), (match) => {
    const [, name, flags, kind, rest] = match;
    const type = kind.match(/^[\w ]*\w/)[0];
    const choices = rest.match(/\(\d+\): \S+/g) ?? undefined;
    return [name, { type, default: kind.match(/Default: (.*\S)/)?.[1], flags: flags.split(', '), choices }];
  });
}

export async function gstreamer() {
  const folder = scratch();
  await succeeded(start('make', ['-s', '-j2', '-C', `${ROOT}clients/gstreamer`, `BUILD=${folder}`, 'CFLAGS=-O0']));
  const plugins = await succeeded(start('pkg-config', ['--variable=pluginsdir', 'gstreamer-1.0']));
  const env = {
    GST_PLUGIN_PATH: folder,
    GST_PLUGIN_SYSTEM_PATH: scratch(),
    GST_REGISTRY: `${folder}/registry`,
    LC_ALL: 'C',
  };
  symlinkSync(`${plugins.stdout.trim()}/libgstcoreelements.so`, `${folder}/libgstcoreelements.so`);
  const elements = {};
  for (const [element, base] of Object.entries(BASES)) {
    const inherited = new Map(await propertiesOf(base, env));
    elements[element] = Object.fromEntries((await propertiesOf(element, env)).filter(([name]) => !inherited.has(name)));
  }
  return elements;
}
