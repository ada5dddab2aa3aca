// Prints each set of frames from two sockets: their capture times, and the first one's focal length.
#include <framewire.h>
#include <inttypes.h>
#include <stdio.h>

int main(int count, char** paths) {
  if (count != 3) return 2;
  framewire_client* clients[] = {framewire_open(paths[1], NULL), framewire_open(paths[2], NULL)};
  for (int i = 0; i < 2; i++) {
    if (framewire_connect(clients[i], FRAMEWIRE_FOREVER) != FRAMEWIRE_OK) return 1;
  }
  framewire_synchronizer* sets = framewire_synchronize(clients, 2, 0);
  const framewire_frame* frames[2];
  framewire_status status;
  while ((status = framewire_next_set(sets, FRAMEWIRE_FOREVER, frames)) == FRAMEWIRE_OK) {
    printf("%" PRIu64 " %" PRIu64 " %g\n", frames[0]->timestamp, frames[1]->timestamp,
           frames[0]->format->calibration.fx);
    for (int i = 0; i < 2; i++) framewire_release(frames[i]);
  }
  fprintf(stderr, "%" PRIu64 " unmatched\n", framewire_unmatched(sets, 0));
  framewire_synchronizer_close(sets);
  for (int i = 0; i < 2; i++) framewire_close(clients[i]);
  return status != FRAMEWIRE_END;
}
