// The thread that calls the GPU's driver. A context belongs to one thread, and any call on it may block.
import { parentPort } from 'node:worker_threads';
import { asError, assertDefined } from '../../base/errors.js';
import { Serial } from '../../base/serial.js';
import { loadKoffi } from '../../native/system-library.js';
import { Context, type Texture } from './context.js';
import { bind, GL } from './library.js';
import type { Answer, Picture, PlaneShape, Program, Request, Side } from './messages.js';

/** koffi runs each call on a stack of its own, and a shader compiler needs more than the usual. */
const STACK_BYTES = 8 * 2 ** 20;

/** One transform's textures. */
class Drawing {
  readonly #samples: Texture;
  /** By buffer. `place` says where in it the planes were, which a camera's driver may change between frames. */
  readonly #imports = new Map<number, { place: string; textures: Texture[] }>();
  readonly #copies: Partial<Record<Side, Texture[]>> = {};

  constructor(
    private readonly context: Context,
    private readonly program: Program,
  ) {
    for (const shape of [...program.inputs, program.samples, ...program.packs]) context.checkSize(shape);
    this.#samples = context.allocate(program.samples, program.samples.bytes === 1 ? GL.RGBA8UI : GL.RGBA16UI);
  }

  async draw(input: Picture, output: Picture): Promise<Answer> {
    const { context, program } = this;
    const sources = this.#texturesOf('input', input, program.inputs);
    if (!sources) return { refused: 'input' };
    const targets = this.#texturesOf('output', output, program.packs);
    if (!targets) return { refused: 'output' };
    try {
      if ('copy' in input) {
        for (const [plane, shape] of program.inputs.entries())
          context.upload(assertDefined(sources[plane]), shape, assertDefined(input.copy[plane]));
      }
      context.draw(program.scale, sources, this.#samples);
      for (const [plane, pass] of program.packs.entries()) {
        const target = assertDefined(targets[plane]);
        context.draw(pass, [this.#samples], target);
        if ('copy' in output) context.download(target, assertDefined(output.copy[plane]));
      }
    } finally {
      // After a failure too, the frames are not given back while the GPU may be at work on them.
      await context.finish();
    }
    return {};
  }

  forget(buffer: number): void {
    for (const texture of this.#imports.get(buffer)?.textures ?? []) this.context.free(texture);
    this.#imports.delete(buffer);
  }

  close(): void {
    for (const buffer of this.#imports.keys()) this.forget(buffer);
    for (const texture of [this.#samples, ...Object.values(this.#copies).flat()]) this.context.free(texture);
  }

  #texturesOf(side: Side, picture: Picture, shapes: readonly PlaneShape[]): Texture[] | undefined {
    const { context } = this;
    if ('copy' in picture) return (this.#copies[side] ??= shapes.map((shape) => context.allocatePlane(shape)));
    const place = side + picture.planes.map(({ offset }) => offset).join();
    const known = this.#imports.get(picture.buffer);
    if (known?.place === place) return known.textures;
    this.forget(picture.buffer);
    const textures = shapes.flatMap(
      (shape, plane) => context.import(shape, assertDefined(picture.planes[plane]), side === 'output') ?? [],
    );
    this.#imports.set(picture.buffer, { place, textures });
    if (textures.length === shapes.length) return textures;
    this.forget(picture.buffer);
    return undefined;
  }
}

let context: Context | undefined;
const drawings = new Map<number, Drawing>();

async function serve(request: Request): Promise<Answer> {
  if (request.type === 'start') {
    (await loadKoffi('EGL')).config({ sync_stack_size: STACK_BYTES });
    context = new Context(await bind());
    return { renderer: context.renderer };
  }
  if (request.type === 'stop') {
    for (const drawing of drawings.values()) drawing.close();
    drawings.clear();
    context?.close();
    return {};
  }
  const drawing = drawings.get(request.job);
  if (request.type === 'draw') return assertDefined(drawing).draw(request.input, request.output);
  if (request.type === 'open') {
    drawings.set(request.job, new Drawing(assertDefined(context), request.program));
  } else if (request.type === 'forget') {
    drawing?.forget(request.buffer);
  } else {
    drawing?.close();
    drawings.delete(request.job);
  }
  return {};
}

const serial = new Serial();
parentPort?.on('message', (request: Request) => {
  void serial.run(async () => {
    parentPort?.postMessage(await serve(request).catch((error: unknown) => ({ error: asError(error).message })));
  });
});
