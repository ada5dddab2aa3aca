// A libGLESv2 that passes Mesa off as hardware, and has the fault that $GL_FAULT names. It is linked to libOpenGL,
// which supplies every other call.
#include <EGL/egl.h>
#include <GLES3/gl3.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/// The trial takes two pictures, and the first frame is to succeed.
enum { GOOD_PICTURES = 3 };

static int pictures;

static bool has(const char* fault) { return getenv("GL_FAULT") && strcmp(getenv("GL_FAULT"), fault) == 0; }

const GLubyte* glGetString(GLenum name) { return (const GLubyte*)(name == GL_RENDERER ? "Stand-in" : ""); }

void glDrawArrays(GLenum mode, GLint first, GLsizei count) {
  if (has("stale") && pictures > 0) return;
  ((PFNGLDRAWARRAYSPROC)eglGetProcAddress("glDrawArrays"))(mode, first, count);
}

GLenum glGetError(void) {
  enum { CONTEXT_LOST = 0x507 };
  if (has("reset") && pictures > GOOD_PICTURES) return CONTEXT_LOST;
  return ((PFNGLGETERRORPROC)eglGetProcAddress("glGetError"))();
}

GLenum glClientWaitSync(GLsync fence, GLbitfield flags, GLuint64 nanoseconds) {
  if (has("hang") && pictures >= GOOD_PICTURES) {
    usleep(nanoseconds / 1000);
    return GL_TIMEOUT_EXPIRED;
  }
  GLenum outcome = ((PFNGLCLIENTWAITSYNCPROC)eglGetProcAddress("glClientWaitSync"))(fence, flags, nanoseconds);
  pictures += outcome != GL_TIMEOUT_EXPIRED;
  return outcome;
}
