// Writes config/schema.json from the rules that the daemon itself applies.
import { writeFileSync } from 'node:fs';
import { jsonSchema } from '../dist/config/json-schema.js';

writeFileSync(new URL('../config/schema.json', import.meta.url), `${JSON.stringify(await jsonSchema())}\n`);
