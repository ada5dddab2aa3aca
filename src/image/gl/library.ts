// The calls and the numbers of EGL and OpenGL ES 3.0 that the back end uses.
import { type Koffi, loadSystemLibrary, type SystemLibrary } from '../../native/system-library.js';

export const EGL = {
  NONE: 0x3038,
  SURFACE_TYPE: 0x3033,
  RENDERABLE_TYPE: 0x3040,
  OPENGL_ES3_BIT: 0x40,
  EXTENSIONS: 0x3055,
  HEIGHT: 0x3056,
  WIDTH: 0x3057,
  CONTEXT_CLIENT_VERSION: 0x3098,
  CONTEXT_RESET_NOTIFICATION: 0x3138,
  LOSE_CONTEXT_ON_RESET: 0x31bf,
  PLATFORM_SURFACELESS: 0x31dd,
  LINUX_DMA_BUF: 0x3270,
  LINUX_DRM_FOURCC: 0x3271,
  PLANE0_FD: 0x3272,
  PLANE0_OFFSET: 0x3273,
  PLANE0_PITCH: 0x3274,
  PLANE0_MODIFIER_LO: 0x3443,
  PLANE0_MODIFIER_HI: 0x3444,
} as const;

export const GL = {
  TRIANGLES: 4,
  DITHER: 0xbd0,
  UNPACK_ALIGNMENT: 0xcf5,
  PACK_ALIGNMENT: 0xd05,
  MAX_TEXTURE_SIZE: 0xd33,
  TEXTURE_2D: 0xde1,
  UNSIGNED_BYTE: 0x1401,
  RED: 0x1903,
  RGBA: 0x1908,
  RENDERER: 0x1f01,
  NEAREST: 0x2600,
  TEXTURE_MAG_FILTER: 0x2800,
  TEXTURE_MIN_FILTER: 0x2801,
  RGBA8: 0x8058,
  RG: 0x8227,
  R8: 0x8229,
  RG8: 0x822b,
  TEXTURE0: 0x84c0,
  FRAGMENT_SHADER: 0x8b30,
  VERTEX_SHADER: 0x8b31,
  LINK_STATUS: 0x8b82,
  FRAMEBUFFER_COMPLETE: 0x8cd5,
  COLOR_ATTACHMENT0: 0x8ce0,
  FRAMEBUFFER: 0x8d40,
  RGBA16UI: 0x8d76,
  RGBA8UI: 0x8d7c,
  SYNC_FLUSH_COMMANDS_BIT: 1,
  SYNC_GPU_COMMANDS_COMPLETE: 0x9117,
  TIMEOUT_EXPIRED: 0x911b,
  WAIT_FAILED: 0x911d,
} as const;

const EGL_CALLS = {
  GetError: 'int ()',
  GetProcAddress: 'void *(const char *)',
  GetDisplay: 'void *(void *)',
  Initialize: 'uint (void *, void *, void *)',
  QueryString: 'const char *(void *, int)',
  ChooseConfig: 'uint (void *, const int *, _Out_ void **, int, _Out_ int *)',
  CreateContext: 'void *(void *, void *, void *, const int *)',
  DestroyContext: 'uint (void *, void *)',
  MakeCurrent: 'uint (void *, void *, void *, void *)',
} as const;

/** Extensions, which only eglGetProcAddress gives. */
const EXTENSION_CALLS = {
  eglGetPlatformDisplayEXT: 'void *(uint, void *, const int *)',
  eglCreateImageKHR: 'void *(void *, void *, uint, void *, const int *)',
  eglDestroyImageKHR: 'uint (void *, void *)',
  glEGLImageTargetTexture2DOES: 'void (uint, void *)',
} as const;

const GL_CALLS = {
  GetError: 'uint ()',
  GetString: 'const char *(uint)',
  GetIntegerv: 'void (uint, _Out_ int *)',
  Disable: 'void (uint)',
  PixelStorei: 'void (uint, int)',
  CreateShader: 'uint (uint)',
  ShaderSource: 'void (uint, int, const char **, void *)',
  CompileShader: 'void (uint)',
  GetShaderInfoLog: 'void (uint, int, void *, void *)',
  DeleteShader: 'void (uint)',
  CreateProgram: 'uint ()',
  AttachShader: 'void (uint, uint)',
  LinkProgram: 'void (uint)',
  GetProgramiv: 'void (uint, uint, _Out_ int *)',
  DeleteProgram: 'void (uint)',
  UseProgram: 'void (uint)',
  GetUniformLocation: 'int (uint, const char *)',
  Uniform1i: 'void (int, int)',
  Uniform4fv: 'void (int, int, const float *)',
  GenTextures: 'void (int, _Out_ uint *)',
  DeleteTextures: 'void (int, const uint *)',
  ActiveTexture: 'void (uint)',
  BindTexture: 'void (uint, uint)',
  TexParameteri: 'void (uint, uint, int)',
  TexStorage2D: 'void (uint, int, uint, int, int)',
  TexSubImage2D: 'void (uint, int, int, int, int, int, uint, uint, const void *)',
  GenFramebuffers: 'void (int, _Out_ uint *)',
  DeleteFramebuffers: 'void (int, const uint *)',
  BindFramebuffer: 'void (uint, uint)',
  FramebufferTexture2D: 'void (uint, uint, uint, uint, int)',
  CheckFramebufferStatus: 'uint (uint)',
  Viewport: 'void (int, int, int, int)',
  DrawArrays: 'void (uint, int, int)',
  ReadPixels: 'void (int, int, int, int, uint, uint, void *)',
  FenceSync: 'void *(uint, uint)',
  ClientWaitSync: 'uint (void *, uint, uint64_t)',
  DeleteSync: 'void (void *)',
} as const;

export type Pointer = bigint | null;

type ResultOf<Declaration> = Declaration extends `void *${string}`
  ? Pointer
  : Declaration extends `const char *${string}`
    ? string | null
    : Declaration extends `void${string}`
      ? undefined
      : number;
type Calls<Table> = { readonly [Name in keyof Table]: (...parameters: unknown[]) => ResultOf<Table[Name]> };

export interface Bindings {
  readonly egl: Calls<typeof EGL_CALLS>;
  readonly gl: Calls<typeof GL_CALLS>;
  readonly extensions: Calls<typeof EXTENSION_CALLS>;
}

const REMEDY = 'Install the GPU\'s driver (apt-get install libegl1 libgles2), or use the back end "auto".';

/** Fails with DEPENDENCY_MISSING on a machine without them. */
export async function loadLibraries(): Promise<{ koffi: typeof Koffi; egl: SystemLibrary; gl: SystemLibrary }> {
  const { koffi, library: egl } = await loadSystemLibrary('EGL', ['libEGL.so.1', 'libEGL.so'], REMEDY);
  const { library: gl } = await loadSystemLibrary('OpenGL ES', ['libGLESv2.so.2', 'libGLESv2.so'], REMEDY);
  return { koffi, egl, gl };
}

function declare<Table extends Record<string, string>>(
  table: Table,
  prefix: string,
  find: (declaration: string, name: string) => unknown,
): Calls<Table> {
  const entries = Object.entries(table).map(([name, types]) => [
    name,
    find(types.replace('(', `${prefix}${name}(`), name),
  ]);
  return Object.fromEntries(entries) as Calls<Table>;
}

export async function bind(): Promise<Bindings> {
  const { koffi, ...libraries } = await loadLibraries();
  const egl = declare(EGL_CALLS, 'egl', (declaration) => libraries.egl.func(declaration));
  const gl = declare(GL_CALLS, 'gl', (declaration) => libraries.gl.func(declaration));
  const extensions = declare(EXTENSION_CALLS, '', (declaration, name) => {
    const type = koffi.proto(declaration);
    let address: Pointer = null;
    return (...parameters: unknown[]): unknown => {
      address ??= egl.GetProcAddress(name);
      if (!address) throw new Error(`its driver lacks ${name}`);
      return koffi.call(address, type, ...parameters);
    };
  });
  return { egl, gl, extensions };
}
