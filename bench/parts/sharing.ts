import type { Plan } from '../processes.js';
import { benchLatency, benchMemory } from '../sharing.js';

export default async function sharing(plan: Plan): Promise<void> {
  await benchLatency(plan);
  await benchMemory(plan);
}
