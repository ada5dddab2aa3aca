// An OpenGL ES context with no window, and its textures and shaders. Only the GPU's thread uses this.
import { setImmediate } from 'node:timers/promises';
import { fourccCode } from '../../media/formats.js';
import { type Bindings, EGL, GL, type Pointer } from './library.js';
import type { Pass, PlaneShape } from './messages.js';

/** By the bytes in a texel. Each has its first byte in red. */
const TEXELS = {
  1: { drm: 'R8', storage: GL.R8, format: GL.RED },
  2: { drm: 'GR88', storage: GL.RG8, format: GL.RG },
  4: { drm: 'AB24', storage: GL.RGBA8, format: GL.RGBA },
} as const;
const MAX_SAMPLERS = 4;
/** Waiting in slices lets the thread be ended, and the process with it, while the GPU hangs. */
const WAIT_NS = 50_000_000;
/** Shaders that are kept for later transforms. There are fewer kinds than this in one transform. */
const MAX_SHADERS = 64;

/** One triangle that covers the target. */
const VERTEX_SHADER = `#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0); }`;

export interface Texture {
  readonly name: number;
  readonly width: number;
  readonly height: number;
  /** For a dma-buf. */
  readonly image?: bigint;
  /** For a texture that is drawn into. */
  framebuffer?: number;
}

/** Calls a function that writes one number through its last parameter. */
function numberFrom(call: (place: number[]) => void): number {
  const place = [0];
  call(place);
  return place[0] ?? 0;
}

export class Context {
  readonly renderer: string;
  readonly #calls: Bindings;
  readonly #display: Pointer;
  readonly #context: Pointer;
  readonly #extensions: ReadonlySet<string>;
  /** By their source, the least recently used first. */
  readonly #shaders = new Map<string, { program: number; numbers: number }>();

  /** Throws a clause that says why there is no context to be had. */
  constructor(calls: Bindings) {
    const { egl, gl, extensions } = calls;
    this.#calls = calls;
    // The default display is Mesa's way to a desktop, and the vendors' drivers' way to the GPU itself.
    const display = egl.QueryString(null, EGL.EXTENSIONS)?.includes('EGL_MESA_platform_surfaceless')
      ? extensions.eglGetPlatformDisplayEXT(EGL.PLATFORM_SURFACELESS, null, null)
      : egl.GetDisplay(null);
    if (!display || !egl.Initialize(display, null, null)) throw this.#eglFailure('EGL finds no GPU');
    this.#display = display;
    this.#extensions = new Set(egl.QueryString(display, EGL.EXTENSIONS)?.split(' '));

    const configs: Pointer[] = [null];
    const wanted = [EGL.RENDERABLE_TYPE, EGL.OPENGL_ES3_BIT, EGL.SURFACE_TYPE, 0, EGL.NONE];
    const count = numberFrom((place) => egl.ChooseConfig(display, wanted, configs, 1, place));
    const create = (...more: number[]): Pointer =>
      egl.CreateContext(display, configs[0], null, [EGL.CONTEXT_CLIENT_VERSION, 3, ...more, EGL.NONE]);
    // A context that hears of the GPU's reset reports an error, where another would pass an unfinished picture.
    this.#context = count > 0 ? (create(EGL.CONTEXT_RESET_NOTIFICATION, EGL.LOSE_CONTEXT_ON_RESET) ?? create()) : null;
    if (!this.#context || !egl.MakeCurrent(display, null, null, this.#context))
      throw this.#eglFailure('it does not have OpenGL ES 3.0 without a window');
    this.renderer = gl.GetString(GL.RENDERER) ?? '';
    gl.Disable(GL.DITHER);
    gl.PixelStorei(GL.UNPACK_ALIGNMENT, 1);
    gl.PixelStorei(GL.PACK_ALIGNMENT, 1);
  }

  /** The display is not terminated, since it is the whole process's. */
  close(): void {
    this.#calls.egl.MakeCurrent(this.#display, null, null, null);
    this.#calls.egl.DestroyContext(this.#display, this.#context);
  }

  checkSize({ width, height }: Pick<Texture, 'width' | 'height'>): void {
    const most = numberFrom((place) => this.#calls.gl.GetIntegerv(GL.MAX_TEXTURE_SIZE, place));
    if (Math.max(width, height) > most)
      throw new Error(`it takes textures of up to ${most} a side, and this needs ${width}x${height}`);
  }

  /** A texture in the GPU's own memory. */
  allocate({ width, height }: Pick<Texture, 'width' | 'height'>, storage: number): Texture {
    const name = this.#newTexture();
    this.#calls.gl.TexStorage2D(GL.TEXTURE_2D, 1, storage, width, height);
    return { name, width, height };
  }

  allocatePlane(shape: PlaneShape): Texture {
    return this.allocate(shape, TEXELS[shape.texel].storage);
  }

  /** Undefined if the driver refuses the dma-buf, or if it is to be `drawnInto` and cannot be. */
  import(
    { texel, width, height }: PlaneShape,
    { fd, offset, stride }: { fd: number; offset: number; stride: number },
    drawnInto: boolean,
  ): Texture | undefined {
    const { gl, extensions } = this.#calls;
    if (!this.#extensions.has('EGL_EXT_image_dma_buf_import')) return undefined;
    const picture = [EGL.WIDTH, width, EGL.HEIGHT, height, EGL.LINUX_DRM_FOURCC, fourccCode(TEXELS[texel].drm)];
    const plane = [EGL.PLANE0_FD, fd, EGL.PLANE0_OFFSET, offset, EGL.PLANE0_PITCH, stride];
    // With no modifier, a driver is free to take the buffer for a tiled one.
    const linear = this.#extensions.has('EGL_EXT_image_dma_buf_import_modifiers')
      ? [EGL.PLANE0_MODIFIER_LO, 0, EGL.PLANE0_MODIFIER_HI, 0]
      : [];
    const attributes = [...picture, ...plane, ...linear, EGL.NONE];
    this.check();
    const image = extensions.eglCreateImageKHR(this.#display, null, EGL.LINUX_DMA_BUF, null, attributes);
    if (!image) return undefined;
    const texture = { name: this.#newTexture(), width, height, image };
    extensions.glEGLImageTargetTexture2DOES(GL.TEXTURE_2D, image);
    const fits = !drawnInto || this.#target(texture);
    if (gl.GetError() === 0 && fits) return texture;
    this.free(texture);
    return undefined;
  }

  free({ name, image, framebuffer }: Texture): void {
    const { gl, extensions } = this.#calls;
    if (framebuffer) gl.DeleteFramebuffers(1, [framebuffer]);
    gl.DeleteTextures(1, [name]);
    if (image) extensions.eglDestroyImageKHR(this.#display, image);
  }

  upload(texture: Texture, { texel, width, height }: PlaneShape, bytes: Uint8Array): void {
    const { gl } = this.#calls;
    gl.BindTexture(GL.TEXTURE_2D, texture.name);
    gl.TexSubImage2D(GL.TEXTURE_2D, 0, 0, 0, width, height, TEXELS[texel].format, GL.UNSIGNED_BYTE, bytes);
  }

  /** Reads the texture that was drawn into last. Its texels have four bytes, the only kind that every driver reads. */
  download({ width, height }: Texture, bytes: Uint8Array): void {
    this.#calls.gl.ReadPixels(0, 0, width, height, GL.RGBA, GL.UNSIGNED_BYTE, bytes);
  }

  draw({ source, numbers }: Pass, sources: readonly Texture[], target: Texture): void {
    const { gl, extensions } = this.#calls;
    const shader = this.#use(source);
    if (!this.#target(target)) throw new Error('it cannot draw into a texture of its own');
    sources.forEach(({ name, image }, unit) => {
      gl.ActiveTexture(GL.TEXTURE0 + unit);
      gl.BindTexture(GL.TEXTURE_2D, name);
      // A driver that samples a tiled copy of a linear buffer, as etnaviv does, renews that copy only on this call.
      if (image) extensions.glEGLImageTargetTexture2DOES(GL.TEXTURE_2D, image);
    });
    gl.Uniform4fv(shader.numbers, numbers.length / 4, Float32Array.from(numbers));
    gl.Viewport(0, 0, target.width, target.height);
    gl.DrawArrays(GL.TRIANGLES, 0, 3);
  }

  /** Resolves once the GPU has done all that it was given, which may be never. */
  async finish(): Promise<void> {
    const { gl } = this.#calls;
    const fence = gl.FenceSync(GL.SYNC_GPU_COMMANDS_COMPLETE, 0);
    const wait = (): number => (fence ? gl.ClientWaitSync(fence, GL.SYNC_FLUSH_COMMANDS_BIT, WAIT_NS) : GL.WAIT_FAILED);
    let outcome;
    while ((outcome = wait()) === GL.TIMEOUT_EXPIRED) await setImmediate();
    gl.DeleteSync(fence);
    this.check();
    if (outcome === GL.WAIT_FAILED) throw new Error('it cannot say when it has finished');
  }

  check(): void {
    const error = this.#calls.gl.GetError();
    if (error !== 0) throw new Error(`OpenGL ES reports the error 0x${error.toString(16)}`);
  }

  #eglFailure(clause: string): Error {
    return new Error(`${clause} (EGL's error 0x${this.#calls.egl.GetError().toString(16)})`);
  }

  #newTexture(): number {
    const { gl } = this.#calls;
    const name = numberFrom((place) => gl.GenTextures(1, place));
    gl.BindTexture(GL.TEXTURE_2D, name);
    for (const key of [GL.TEXTURE_MIN_FILTER, GL.TEXTURE_MAG_FILTER]) gl.TexParameteri(GL.TEXTURE_2D, key, GL.NEAREST);
    return name;
  }

  /** Has the next draw go into a texture. False if the driver cannot draw into it. */
  #target(texture: Texture): boolean {
    const { gl } = this.#calls;
    const isNew = texture.framebuffer === undefined;
    texture.framebuffer ??= numberFrom((place) => gl.GenFramebuffers(1, place));
    gl.BindFramebuffer(GL.FRAMEBUFFER, texture.framebuffer);
    if (!isNew) return true;
    gl.FramebufferTexture2D(GL.FRAMEBUFFER, GL.COLOR_ATTACHMENT0, GL.TEXTURE_2D, texture.name, 0);
    return gl.CheckFramebufferStatus(GL.FRAMEBUFFER) === GL.FRAMEBUFFER_COMPLETE;
  }

  #use(source: string): { numbers: number } {
    const { gl } = this.#calls;
    const shader = this.#shaders.get(source) ?? this.#compile(source);
    this.#shaders.delete(source);
    this.#shaders.set(source, shader);
    for (const [oldest, { program }] of this.#shaders) {
      if (this.#shaders.size <= MAX_SHADERS) break;
      this.#shaders.delete(oldest);
      gl.DeleteProgram(program);
    }
    gl.UseProgram(shader.program);
    return shader;
  }

  #compile(source: string): { program: number; numbers: number } {
    const { gl } = this.#calls;
    const program = gl.CreateProgram();
    const log = Buffer.alloc(300);
    for (const [kind, text] of [
      [GL.VERTEX_SHADER, VERTEX_SHADER],
      [GL.FRAGMENT_SHADER, source],
    ] as const) {
      const shader = gl.CreateShader(kind);
      gl.ShaderSource(shader, 1, [text], null);
      gl.CompileShader(shader);
      gl.GetShaderInfoLog(shader, log.length, null, log);
      gl.AttachShader(program, shader);
      gl.DeleteShader(shader);
    }
    gl.LinkProgram(program);
    if (!numberFrom((place) => gl.GetProgramiv(program, GL.LINK_STATUS, place))) {
      gl.DeleteProgram(program);
      throw new Error(`its driver refuses a shader (${log.toString().split(/[\0\n]/)[0] ?? ''})`);
    }
    gl.UseProgram(program);
    for (let unit = 0; unit < MAX_SAMPLERS; unit++) gl.Uniform1i(gl.GetUniformLocation(program, `plane${unit}`), unit);
    return { program, numbers: gl.GetUniformLocation(program, 'u') };
  }
}
