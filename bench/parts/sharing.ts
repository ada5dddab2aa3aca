import { buildContenders } from '../contenders.js';
import { benchLaunch, benchMemory } from '../daemon.js';
import {
  benchBusyHost,
  benchContenders,
  benchCrowd,
  benchFirstFrames,
  benchPictureSize,
  benchSustained,
} from '../fan-out.js';
import type { Plan } from '../processes.js';
import { printVerdicts } from '../targets.js';

export default async function sharing(plan: Plan): Promise<void> {
  const contenders = buildContenders(plan);
  printVerdicts([
    ...(await benchContenders(plan, contenders)),
    ...(await benchFirstFrames(plan, contenders)),
    ...(await benchBusyHost(plan, contenders)),
    ...(await benchSustained(plan, contenders)),
    ...(await benchPictureSize(plan, contenders)),
    ...(await benchCrowd(plan, contenders)),
    await benchMemory(plan),
    await benchLaunch(plan),
  ]);
}
