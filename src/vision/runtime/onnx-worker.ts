// The thread that runs ONNX Runtime. It answers once when the model has loaded, and once for each request.
import { on } from 'node:events';
import { createRequire } from 'node:module';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { causeOf, assertDefined } from '../../base/errors.js';
import { borrowMemory, detach } from '../../native/image.js';
import { ARRAYS, asDataType, type DataType, type Tensor } from '../model/tensor.js';

export interface Setup {
  module: string;
  path: string;
  threads: number | undefined;
  providers: readonly string[];
}

/** The input is read where it lies, and its owner keeps it there until the answer. Null ends the thread. */
export type OnnxRequest = (Pick<Tensor, 'name' | 'shape'> & { dtype: DataType; address: bigint; bytes: number }) | null;

type Step = 'import' | 'load' | 'run';

export interface OnnxAnswer {
  outputs?: Tensor[];
  failure?: { step: Step; why: string };
}

/** The little of the package that is used, so that checking types does not need it. */
interface Session {
  readonly inputNames: readonly string[];
  run(feeds: Record<string, unknown>): Promise<Record<string, { type: string; dims: number[]; data: Tensor['data'] }>>;
  release(): Promise<void>;
}
interface Package {
  InferenceSession: { create(path: string, options: object): Promise<Session> };
  Tensor: new (type: string, data: Tensor['data'], dims: readonly number[]) => unknown;
}

const FATAL_ONLY = 4;

async function infer(runtime: Package, session: Session, request: NonNullable<OnnxRequest>): Promise<Tensor[]> {
  const { name = assertDefined(session.inputNames[0]), dtype, shape, address, bytes } = request;
  const buffer = borrowMemory(address, bytes);
  const outputs = await session
    .run({ [name]: new runtime.Tensor(dtype, new ARRAYS[dtype](buffer), shape) })
    .finally(() => detach(buffer));
  return Object.entries(outputs).flatMap(([name, { type, dims, data }]) => {
    const dtype = asDataType(type);
    return dtype ? { name, dtype, shape: dims, data } : [];
  });
}

async function serve(port: MessagePort, { module, path, threads, providers }: Setup): Promise<void> {
  const requests = on(port, 'message') as AsyncIterable<[OnnxRequest]>;
  const fail = (step: Step, error: unknown): void =>
    port.postMessage({ failure: { step, why: causeOf(error) } } satisfies OnnxAnswer);
  let runtime: Package | undefined;
  let session: Session | undefined;
  try {
    // Where Node has this, the runtime puts float16 tensors into it, and its own addon then finds them empty.
    Reflect.deleteProperty(globalThis, 'Float16Array');
    runtime = createRequire(import.meta.url)(module) as Package;
    session = await runtime.InferenceSession.create(path, {
      executionProviders: providers,
      ...(threads && { intraOpNumThreads: threads }),
      // Failures are thrown as well, and its own log would break ours up.
      logSeverityLevel: FATAL_ONLY,
      // Threads that spin between frames would take the cores from the host.
      extra: { session: { intra_op: { allow_spinning: '0' } } },
    });
    port.postMessage({} satisfies OnnxAnswer);
  } catch (error) {
    fail(runtime ? 'load' : 'import', error);
  }
  for await (const [request] of requests) {
    if (!request || !runtime || !session) break;
    try {
      const outputs = await infer(runtime, session, request);
      const buffers = new Set(outputs.map(({ data }) => data.buffer as ArrayBuffer));
      port.postMessage({ outputs } satisfies OnnxAnswer, [...buffers]);
    } catch (error) {
      fail('run', error);
    }
  }
  await session?.release();
  port.close();
}

if (parentPort) await serve(parentPort, workerData as Setup);
