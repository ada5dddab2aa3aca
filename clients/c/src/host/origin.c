// What a stage's frame takes over from the frame that it is made from: when, where, and what was lost before it.
#include <stdlib.h>

#include "state.h"

/// Where the pixels along one axis go: the centre at p comes to lie at scale * p + shift.
typedef struct axis {
  double scale, shift;
} axis;

static axis axis_of(double start, double length, uint32_t result) {
  double scale = result / length;
  return (axis){scale, (0.5 - start) * scale - 0.5};
}

static void move_calibration(framewire_calibration* lens, axis across, axis down) {
  if (lens->model == FRAMEWIRE_LENS_UNKNOWN) return;
  lens->fx *= across.scale;
  lens->fy *= down.scale;
  lens->cx = across.scale * lens->cx + across.shift;
  lens->cy = down.scale * lens->cy + down.shift;
  double* rows = lens->projection;
  for (size_t column = 0; column < 4; column++) {
    rows[column] = across.scale * rows[column] + across.shift * rows[8 + column];
    rows[4 + column] = down.scale * rows[4 + column] + down.shift * rows[8 + column];
  }
}

void framewire_copy_cropped_origin(framewire_writable_frame* to, const framewire_frame* from, double x, double y,
                                   double width, double height) {
  fw_block* block = (fw_block*)to;
  const framewire_format* given = from->format;
  framewire_format* format = &block->format;
  to->timestamp = from->timestamp;
  to->wall_clock = from->wall_clock;
  to->source_sequence = from->source_sequence;
  to->unpaced = given->unpaced;
  block->ledger = from->ledger;
  // The name is copied, since `from` may be released before this frame is published.
  snprintf(block->source, sizeof block->source, "%s", fw_is_valid_name(from->source) ? from->source : "");
  to->source = block->source;

  // A host that does not know its stream's size has no picture to find a place in.
  if (given->width == 0 || given->height == 0) return;
  if (block->picture.follows_origin) {
    format->width = given->width;
    format->height = given->height;
    if (!block->picture.format.rate_numerator) {
      format->rate_numerator = given->rate_numerator;
      format->rate_denominator = given->rate_denominator;
    }
  }
  for (size_t row = 0; row < 6; row += 3) {
    const double* outer = given->view + row;
    to->view[row] = outer[0] * (width / given->width);
    to->view[row + 1] = outer[1] * (height / given->height);
    to->view[row + 2] = outer[0] * (x / given->width) + outer[1] * (y / given->height) + outer[2];
  }
  to->undistorted = given->undistorted;
  if (fw_is_results(format)) return;

  axis across = axis_of(x, width, format->width), down = axis_of(y, height, format->height);
  if (block->picture.format.calibration.model == FRAMEWIRE_LENS_UNKNOWN) {
    to->calibration = given->calibration;
    move_calibration(&to->calibration, across, down);
  }
  bool keeps_shape = across.scale == down.scale, keeps_rows = down.scale == 1 && y == 0;
  format->aspect_numerator = keeps_shape ? given->aspect_numerator : 0;
  format->aspect_denominator = keeps_shape ? given->aspect_denominator : 0;
  format->field_order = keeps_rows ? given->field_order : FRAMEWIRE_PROGRESSIVE;
}

void framewire_copy_origin(framewire_writable_frame* to, const framewire_frame* from) {
  const framewire_format *given = from->format, *own = &((fw_block*)to)->picture.format;
  framewire_copy_cropped_origin(to, from, 0, 0, given->width, given->height);
  // A picture of another shape may be stretched, cropped or padded, and a wrong calibration is worse than none.
  // Rounding a side to a whole pixel does not change the shape.
  long long skew = llabs((long long)own->width * given->height - (long long)own->height * given->width);
  if (skew > given->width && skew > given->height) to->calibration = own->calibration;
}

uint32_t fw_host_settle(framewire_host* host, const framewire_ledger* ledger) {
  if (ledger->client == 0) return 0;
  framewire_ledger* entry = host->passed_on;
  while (entry < host->passed_on + FRAMEWIRE_MAX_SET && entry->client != ledger->client) entry++;
  if (entry == host->passed_on + FRAMEWIRE_MAX_SET) {
    entry = &host->passed_on[host->ledgers_opened++ % FRAMEWIRE_MAX_SET];
    *entry = (framewire_ledger){.client = ledger->client, .total = ledger->before};
  }
  // A frame that is published after a later one has had its losses passed on by that one.
  int32_t owed = (int32_t)(ledger->total - entry->total);
  if (owed <= 0) return 0;
  entry->total = ledger->total;
  return (uint32_t)owed;
}
