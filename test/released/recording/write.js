// Writes records in the project's format.
import { writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { Document, isScalar, isSeq, visit } from 'yaml';

export async function writeFormatted(path, text) {
  writeFileSync(path, await format(text, { ...(await resolveConfig(path)), filepath: path }));
}

/** Makes large objects that are equal into one, which YAML then writes once. */
function share(value, seen = new Map()) {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  const text = JSON.stringify(value);
  const copy = () => Object.fromEntries(Object.entries(value).map(([key, item]) => [key, share(item, seen)]));
  if (text.length < 200 || !seen.has(text)) seen.set(text, copy());
  return seen.get(text);
}

/** A list or an object of plain values goes on one line, where that is short. */
export async function writeYaml(path, data) {
  const document = new Document(share(data), { anchorPrefix: 'same' });
  visit(document, {
    Collection(_, node) {
      const plain = isSeq(node)
        ? node.items.every(isScalar)
        : node.items.every(({ value }) => isScalar(value) || isSeq(value));
      node.flow = plain && JSON.stringify(node).length < 105;
    },
  });
  await writeFormatted(path, document.toString({ lineWidth: 0 }));
}
