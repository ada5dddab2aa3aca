// TensorFlow Lite, by the C library that the system has. An NPU is reached through its maker's external delegate.
import { readdir } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { checkInteger } from '../../base/check.js';
import { causeOf, FramewireError, invalid } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { loadSystemLibrary } from '../../native/system-library.js';
import { faulty } from '../model/faults.js';
import { MAX_THREADS } from './onnx-runtime.js';
import type { RuntimeFactory } from './runtime.js';
import { ARRAYS, asDataType, type Tensor } from '../model/tensor.js';

const LIBRARY_VARIABLE = 'FRAMEWIRE_TFLITE_LIBRARY';
/** TensorFlow's own name for the library, then the names in NXP's images, whose single library has the C API too. */
const LIBRARIES = ['libtensorflowlite_c.so', 'libtensorflow-lite.so', 'libtensorflow-lite.so.2'];
const MAX_DELEGATE_OPTIONS = 64;

export interface TfliteOptions {
  /** The default is one for each core. */
  threads?: number;
  /** An external delegate's library, such as `libvx_delegate.so` on an i.MX 8M Plus, and the options that it takes. */
  delegate?: string;
  delegateOptions?: Readonly<Record<string, string>>;
}

type Library = Awaited<ReturnType<typeof loadSystemLibrary>>['library'];
type Call = ((...args: unknown[]) => unknown) & { async: (...args: unknown[]) => void };

/** NXP's images have the library only under its full version, such as libtensorflow-lite.so.2.19.0. Newest first. */
async function versionedLibraries(): Promise<string[]> {
  const folders = [...(process.env['LD_LIBRARY_PATH']?.split(':') ?? []), '/usr/local/lib', '/usr/lib', '/usr/lib64'];
  const names = (await Promise.all(folders.map((folder) => readdir(folder).catch(() => [])))).flat();
  return names
    .filter((name) => /^libtensorflow-lite\.so(\.\d+)+$/.test(name))
    .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
}

/** Fails with DEPENDENCY_MISSING, and the remedy, unless both libraries load. */
export async function loadTflite({ delegate }: TfliteOptions): Promise<{ library: Library; plugin?: Library }> {
  const named = process.env[LIBRARY_VARIABLE];
  const remedy = `Install libtensorflowlite_c.so, or put its path in ${LIBRARY_VARIABLE}, or use the model's ONNX export.`;
  const files = named ? [named] : [...LIBRARIES, ...(await versionedLibraries())];
  const { library } = await loadSystemLibrary("TensorFlow Lite's C library", files, remedy);
  if (delegate === undefined) return { library };
  const { library: plugin } = await loadSystemLibrary(
    `The delegate ${quote(delegate)}`,
    [delegate],
    'Check its path, or leave it out to use the CPU.',
  );
  return { library, plugin };
}

function bind(library: Library, declaration: string): Call {
  try {
    return library.func(declaration);
  } catch (cause) {
    throw new FramewireError(
      'DEPENDENCY_MISSING',
      `The library is not what was asked for: ${causeOf(cause)}. Check its path.`,
      { cause },
    );
  }
}

/** Runs a `.tflite` file, on a thread of libuv's. The library prints why it refuses a model to standard error. */
export function tfliteRuntime(options: TfliteOptions = {}): RuntimeFactory {
  const { threads = Math.min(MAX_THREADS, availableParallelism()), delegate, delegateOptions = {} } = options;
  const settings = Object.entries(delegateOptions);
  checkInteger('threads', threads, 1, MAX_THREADS);
  if (settings.length > (delegate === undefined ? 0 : MAX_DELEGATE_OPTIONS)) {
    throw invalid(`delegateOptions go with a delegate, and may be at most ${MAX_DELEGATE_OPTIONS}.`);
  }
  return async (path, { graph }) => {
    if (graph?.format !== 'tflite')
      throw faulty(`${quote(path)} is not a TFLite model. Use that export, or another runtime.`);
    const { library, plugin } = await loadTflite(options);
    const api = (declaration: string): Call => bind(library, declaration.replace(/(\w+)\(/, 'TfLite$1('));
    const later = (declaration: string): ((...args: unknown[]) => Promise<unknown>) =>
      promisify(api(declaration).async);
    const cleanUps: (() => unknown)[] = [];
    const close = (): void =>
      cleanUps
        .splice(0)
        .reverse()
        .forEach((step) => step());
    const failed = (doing: string): FramewireError =>
      faulty(
        `TensorFlow Lite cannot ${doing} ${quote(path)}${delegate ? ` with ${quote(delegate)}` : ''}. It may be too old for the model's operations.`,
      );
    const owned = (pointer: unknown, free: Call, error: Error): unknown => {
      if (!pointer) throw error;
      cleanUps.push(() => free(pointer));
      return pointer;
    };
    try {
      const model = owned(
        api('void* ModelCreateFromFile(const char*)')(resolve(path)),
        api('void ModelDelete(void*)'),
        failed('read'),
      );
      const choices = owned(
        api('void* InterpreterOptionsCreate()')(),
        api('void InterpreterOptionsDelete(void*)'),
        failed('load'),
      );
      api('void InterpreterOptionsSetNumThreads(void*, int)')(choices, threads);
      if (plugin) {
        const create = bind(plugin, 'void* tflite_plugin_create_delegate(const char**, const char**, size_t, void*)');
        const made = create(
          settings.map(([key]) => key),
          settings.map(([, value]) => value),
          settings.length,
          null,
        );
        const refusal = new FramewireError(
          'DEVICE_FAILED',
          `The delegate ${quote(delegate)} does not start. Check its options, and access to its device.`,
        );
        api('void InterpreterOptionsAddDelegate(void*, void*)')(
          choices,
          owned(made, bind(plugin, 'void tflite_plugin_destroy_delegate(void*)'), refusal),
        );
      }
      const interpreter = owned(
        await later('void* InterpreterCreate(void*, void*)')(model, choices),
        api('void InterpreterDelete(void*)'),
        failed('load'),
      );
      if ((await later('int InterpreterAllocateTensors(void*)')(interpreter)) !== 0) throw failed('load');

      const inputOf = api('void* InterpreterGetInputTensor(void*, int)');
      const outputOf = api('void* InterpreterGetOutputTensor(void*, int)');
      const copyIn = api('int TensorCopyFromBuffer(void*, const void*, size_t)');
      const copyOut = api('int TensorCopyToBuffer(void*, void*, size_t)');
      const rankOf = api('int TensorNumDims(void*)');
      const sideOf = api('int TensorDim(void*, int)');
      const invoke = later('int InterpreterInvoke(void*)');
      const kept: Tensor['data'][] = [];
      return {
        async run({ data }) {
          if (copyIn(inputOf(interpreter, 0), data, data.byteLength) !== 0)
            throw faulty(`The input of ${quote(path)} is not as its metadata says. Correct that.`);
          if ((await invoke(interpreter)) !== 0) throw failed('run');
          return graph.outputs.flatMap(({ name, dtype: type, quantization }, index): Tensor[] => {
            const tensor = outputOf(interpreter, index);
            const dtype = asDataType(type);
            if (!dtype) return [];
            const shape = Array.from({ length: Number(rankOf(tensor)) }, (_, axis) => Number(sideOf(tensor, axis)));
            const length = shape.reduce((count, side) => count * side, 1);
            const values = (kept[index] = kept[index]?.length === length ? kept[index] : new ARRAYS[dtype](length));
            if (copyOut(tensor, values, values.byteLength) !== 0) throw failed('run');
            return [{ name, shape, dtype, quantization, data: values }];
          });
        },
        close,
      };
    } catch (error) {
      close();
      throw error;
    }
  };
}
