#ifndef FRAMEWIRE_ERROR_H
#define FRAMEWIRE_ERROR_H

#include <stdarg.h>
#include <stdio.h>

#include "wire.h"

enum { FW_MAX_ERROR = FW_MAX_TEXT + 512 };

/// Writes what failed, why, and what to do, and returns `status`.
__attribute__((format(printf, 3, 4))) static inline framewire_status fw_fail(char error[FW_MAX_ERROR],
                                                                             framewire_status status,
                                                                             const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(error, FW_MAX_ERROR, format, arguments);
  va_end(arguments);
  return status;
}

#endif
