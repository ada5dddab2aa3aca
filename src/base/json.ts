const snakeCase = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** One line of JSON. Keys are in snake_case, as VideoStream's are. A bigint is text, and a DRM modifier is in hex. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (key, item: unknown) => {
    if (item instanceof Error) return { code: 'code' in item ? item.code : undefined, message: item.message };
    if (typeof item === 'bigint') return key === 'modifier' ? `0x${item.toString(16)}` : String(item);
    if (typeof item !== 'object' || item === null || Array.isArray(item)) return item;
    return Object.fromEntries(Object.entries(item).map(([name, inner]) => [snakeCase(name), inner]));
  });
}
