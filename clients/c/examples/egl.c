// Reads frames on the GPU, with no copy, and prints the colour at the centre of each.
// cc egl.c $(pkg-config --cflags --libs framewire egl glesv2) -o egl && ./egl [SOCKET]
#include <EGL/egl.h>
#include <EGL/eglext.h>
#include <GLES3/gl3.h>
#include <framewire.h>
#include <inttypes.h>
#include <linux/videodev2.h>
#include <stdio.h>
#include <string.h>

// From GLES2/gl2ext.h.
#define GL_TEXTURE_EXTERNAL_OES 0x8D65
static void (*bind_image)(GLenum target, EGLImage image);

static EGLDisplay display;

/// An image keeps its dma-buf alive, so only so many are kept. A host seldom has more buffers.
enum { KEPT = 16 };

/// A buffer as one image; or as its luma and its chroma, for a driver that does not take NV12 whole.
typedef struct imported {
  uint64_t buffer_id;
  EGLImage whole, luma, chroma;
} imported;
static imported kept[KEPT];

static void add_shader(GLuint program, GLenum kind, const char* source) {
  GLuint shader = glCreateShader(kind);
  glShaderSource(shader, 1, &source, NULL);
  glCompileShader(shader);
  glAttachShader(program, shader);
}

/// Makes a context with no window, which draws the centre of a texture into a framebuffer of one pixel.
static bool start_gpu(void) {
  display = eglGetPlatformDisplay(EGL_PLATFORM_SURFACELESS_MESA, EGL_DEFAULT_DISPLAY, NULL);
  if (!display) display = eglGetDisplay(EGL_DEFAULT_DISPLAY);
  if (!eglInitialize(display, NULL, NULL)) return false;
  if (!strstr(eglQueryString(display, EGL_EXTENSIONS), "EGL_EXT_image_dma_buf_import_modifiers")) return false;
  const EGLint version[] = {EGL_CONTEXT_CLIENT_VERSION, 3, EGL_NONE};
  EGLContext context = eglCreateContext(display, EGL_NO_CONFIG_KHR, EGL_NO_CONTEXT, version);
  if (!context || !eglMakeCurrent(display, EGL_NO_SURFACE, EGL_NO_SURFACE, context)) return false;
  bind_image = (void (*)(GLenum, EGLImage))eglGetProcAddress("glEGLImageTargetTexture2DOES");

  GLuint program = glCreateProgram(), pixel, framebuffer;
  add_shader(program, GL_VERTEX_SHADER, "void main() { gl_Position = vec4(0, 0, 0, 1); gl_PointSize = 1.0; }");
  add_shader(program, GL_FRAGMENT_SHADER,
             "#extension GL_OES_EGL_image_external : require\n"
             "uniform samplerExternalOES frame;\n"
             "void main() { gl_FragColor = texture2D(frame, vec2(0.5)); }");
  glLinkProgram(program);
  glUseProgram(program);
  glGenRenderbuffers(1, &pixel);
  glBindRenderbuffer(GL_RENDERBUFFER, pixel);
  glRenderbufferStorage(GL_RENDERBUFFER, GL_RGBA8, 1, 1);
  glGenFramebuffers(1, &framebuffer);
  glBindFramebuffer(GL_FRAMEBUFFER, framebuffer);
  glFramebufferRenderbuffer(GL_FRAMEBUFFER, GL_COLOR_ATTACHMENT0, GL_RENDERBUFFER, pixel);
  glViewport(0, 0, 1, 1);
  return glGetError() == GL_NO_ERROR;
}

static EGLAttrib* add(EGLAttrib* at, EGLAttrib key, EGLAttrib value) {
  at[0] = key;
  at[1] = value;
  return at + 2;
}

/// Imports `count` planes as one image. The driver turns YUV into RGB, by the matrix and the range that it is told.
static EGLImage import(const framewire_frame* frame, uint32_t drm_fourcc, uint32_t first, uint32_t count) {
  // A plane's offset and pitch follow its descriptor's key. The two halves of its modifier follow one another.
  static const EGLAttrib FD_KEYS[] = {EGL_DMA_BUF_PLANE0_FD_EXT, EGL_DMA_BUF_PLANE1_FD_EXT, EGL_DMA_BUF_PLANE2_FD_EXT,
                                      EGL_DMA_BUF_PLANE3_FD_EXT};
  const framewire_format* format = frame->format;
  EGLAttrib matrix = format->matrix == V4L2_YCBCR_ENC_709      ? EGL_ITU_REC709_EXT
                     : format->matrix == V4L2_YCBCR_ENC_BT2020 ? EGL_ITU_REC2020_EXT
                                                               : EGL_ITU_REC601_EXT;
  bool full = format->range == V4L2_QUANTIZATION_FULL_RANGE;
  EGLAttrib attributes[64], *at = attributes;
  at = add(at, EGL_WIDTH, first == 0 ? format->width : format->planes[first].row_bytes / 2);
  at = add(at, EGL_HEIGHT, format->planes[first].rows);
  at = add(at, EGL_LINUX_DRM_FOURCC_EXT, drm_fourcc);
  at = add(at, EGL_YUV_COLOR_SPACE_HINT_EXT, matrix);
  at = add(at, EGL_SAMPLE_RANGE_HINT_EXT, full ? EGL_YUV_FULL_RANGE_EXT : EGL_YUV_NARROW_RANGE_EXT);
  for (uint32_t i = 0; i < count; i++) {
    at = add(at, FD_KEYS[i], frame->planes[first + i].fd);
    at = add(at, FD_KEYS[i] + 1, frame->planes[first + i].offset);
    at = add(at, FD_KEYS[i] + 2, frame->planes[first + i].stride);
    at = add(at, EGL_DMA_BUF_PLANE0_MODIFIER_LO_EXT + 2 * i, (uint32_t)format->modifier);
    at = add(at, EGL_DMA_BUF_PLANE0_MODIFIER_HI_EXT + 2 * i, (uint32_t)(format->modifier >> 32));
  }
  *at = EGL_NONE;
  return eglCreateImage(display, EGL_NO_CONTEXT, EGL_LINUX_DMA_BUF_EXT, NULL, attributes);
}

/// Each buffer is imported once.
static const imported* images_of(const framewire_frame* frame) {
  static size_t imports;
  for (size_t i = 0; i < KEPT && i < imports; i++) {
    if (kept[i].buffer_id == frame->buffer_id) return &kept[i];
  }
  imported* oldest = &kept[imports++ % KEPT];
  if (oldest->whole) eglDestroyImage(display, oldest->whole);
  if (oldest->luma) eglDestroyImage(display, oldest->luma);
  if (oldest->chroma) eglDestroyImage(display, oldest->chroma);
  const framewire_format* format = frame->format;
  *oldest = (imported){frame->buffer_id, import(frame, format->drm_fourcc, 0, format->plane_count), NULL, NULL};
  if (!oldest->whole && format->drm_fourcc == V4L2_PIX_FMT_NV12) {
    oldest->luma = import(frame, v4l2_fourcc('R', '8', ' ', ' '), 0, 1);
    oldest->chroma = import(frame, v4l2_fourcc('G', 'R', '8', '8'), 1, 1);
  }
  return oldest;
}

static void read_centre(EGLImage image, uint8_t texel[4]) {
  GLuint texture;
  glGenTextures(1, &texture);
  glBindTexture(GL_TEXTURE_EXTERNAL_OES, texture);
  bind_image(GL_TEXTURE_EXTERNAL_OES, image);
  glDrawArrays(GL_POINTS, 0, 1);
  // This waits for the GPU. A program that reads nothing back waits on a fence, or calls glFinish.
  glReadPixels(0, 0, 1, 1, GL_RGBA, GL_UNSIGNED_BYTE, texel);
  glDeleteTextures(1, &texture);
}

static bool report(const framewire_frame* frame) {
  const imported* images = images_of(frame);
  uint8_t colour[5];
  if (images->whole) {
    read_centre(images->whole, colour);
  } else if (images->luma && images->chroma) {
    read_centre(images->luma, colour);
    read_centre(images->chroma, colour + 1);
  } else {
    fprintf(stderr, "The GPU does not import this %s. Choose another format at the host, or --stride-align 64.\n",
            frame->format->name);
    return false;
  }
  // Only now that the GPU has finished does the check cover all that it read.
  if (framewire_revoked(frame)) return true;
  printf("frame %" PRIu64 ": %s %d %d %d\n", frame->sequence, images->whole ? "RGB" : "YUV", colour[0], colour[1],
         colour[2]);
  return true;
}

int main(int argc, char** argv) {
  if (!start_gpu()) {
    fprintf(stderr, "There is no EGL 1.5 with OpenGL ES 3 that imports dma-bufs. Install the GPU's driver.\n");
    return 1;
  }
  framewire_options options = FRAMEWIRE_OPTIONS_INIT;
  options.memory = FRAMEWIRE_MEMORY_DMABUF;
  options.flags = FRAMEWIRE_ANY_MODIFIER;
  framewire_client* client = framewire_open(argc > 1 ? argv[1] : NULL, &options);
  const framewire_frame* frame;
  framewire_status status = framewire_connect(client, 5000);
  bool working = true;
  while (working && status == FRAMEWIRE_OK) {
    status = framewire_next(client, FRAMEWIRE_FOREVER, &frame);
    if (frame) working = report(frame);
    framewire_release(frame);
  }
  if (working && status != FRAMEWIRE_END) fprintf(stderr, "%s\n", framewire_error(client));
  framewire_close(client);
  eglTerminate(display);
  return status != FRAMEWIRE_END;
}
