// A library to preload into a gateway. It freezes the wall clock at the second stored in the file WALL_CLOCK.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static _Atomic int64_t* second;

__attribute__((constructor)) static void map_file(void) {
  int file = open(getenv("WALL_CLOCK"), O_RDONLY);
  second = mmap(NULL, sizeof *second, PROT_READ, MAP_SHARED, file, 0);
  if (second == MAP_FAILED) abort();
  close(file);
}

int clock_gettime(clockid_t clock, struct timespec* time) {
  if (clock != CLOCK_REALTIME || second == NULL) return syscall(SYS_clock_gettime, clock, time);
  *time = (struct timespec){.tv_sec = *second};
  return 0;
}
