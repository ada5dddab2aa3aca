// Writes the JSON Schemas of configurations and of tag profiles, from the rules that the daemon itself applies.
import { writeFileSync } from 'node:fs';
import { jsonSchema } from '../dist/config/json-schema.js';
import { profileSchema } from '../dist/markers/tags/profile.js';

writeFileSync(new URL('../config/schema.json', import.meta.url), `${JSON.stringify(await jsonSchema())}\n`);
writeFileSync(new URL('../config/tags/schema.json', import.meta.url), `${JSON.stringify(profileSchema())}\n`);
