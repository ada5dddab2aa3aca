// The first process of the guest with Linux 5.10, which cannot take its root from 9p without its block layer.
// It mounts that root, and runs the program that the kernel's command line gives as FRAMEWIRE_INIT.
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <unistd.h>

int main(void) {
  const char* init = getenv("FRAMEWIRE_INIT");
  if (init && mount("host", "/host", "9p", MS_RDONLY, "trans=virtio,version=9p2000.L,msize=512000,cache=loose") == 0 &&
      chdir("/host") == 0 && mount(".", "/", NULL, MS_MOVE, NULL) == 0 && chroot(".") == 0 &&
      mount("devtmpfs", "/dev", "devtmpfs", 0, NULL) == 0) {
    execl(init, init, NULL);
  }
  perror("mount-root");
  return 1;
}
