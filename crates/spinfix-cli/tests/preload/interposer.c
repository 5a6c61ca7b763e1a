// Intercepts libc's socket calls, as OpenOnload and XLIO do. It logs each call and forwards it.
//
// Each call adds "THREAD SYSTEM_CALL DESCRIPTOR" to the file that INTERPOSER_LOG names. For a call that
// creates its descriptor, DESCRIPTOR is -1.

#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static int log_fd = -1;

__attribute__((constructor)) static void open_log(void) {
  const char* path = getenv("INTERPOSER_LOG");
  if (!path || (log_fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600)) < 0) abort();
}

// One write for each line, and no lock, because any thread or signal handler may call this.
static void log_call(const char* call, int fd) {
  int saved = errno;
  char line[64];
  int len = snprintf(line, sizeof line, "%ld %s %d\n", syscall(SYS_gettid), call, fd);
  syscall(SYS_write, log_fd, line, len);
  errno = saved;
}

// dlsym is not safe in a signal handler, so each function is looked up when the library is loaded.
#define FIND(name)                    \
  static __typeof__(name)* real_##name; \
  __attribute__((constructor)) static void find_##name(void) { real_##name = dlsym(RTLD_NEXT, #name); }

#define WRAP(type, name, call, fd, parameters, ...) \
  FIND(name)                                        \
  type name parameters {                            \
    log_call(#call, fd);                                \
    return real_##name(__VA_ARGS__);                \
  }

// The third argument is one word or absent, and libc reads it in the same way.
#define WRAP_VARIADIC(name, call, request_type) \
  FIND(name)                                    \
  int name(int fd, request_type request, ...) { \
    va_list rest;                               \
    va_start(rest, request);                    \
    void* argument = va_arg(rest, void*);       \
    va_end(rest);                               \
    log_call(#call, fd);                            \
    return real_##name(fd, request, argument);  \
  }

typedef struct sockaddr address;
typedef struct epoll_event event;

WRAP(int, socket, socket, -1, (int domain, int type, int protocol), domain, type, protocol)
WRAP(int, socketpair, socketpair, -1, (int domain, int type, int protocol, int fds[2]), domain, type, protocol, fds)
WRAP(int, bind, bind, fd, (int fd, const address* at, socklen_t len), fd, at, len)
WRAP(int, listen, listen, fd, (int fd, int backlog), fd, backlog)
WRAP(int, accept4, accept4, fd, (int fd, address* at, socklen_t* len, int flags), fd, at, len, flags)
WRAP(int, connect, connect, fd, (int fd, const address* at, socklen_t len), fd, at, len)
WRAP(int, getsockname, getsockname, fd, (int fd, address* at, socklen_t* len), fd, at, len)
WRAP(int, getpeername, getpeername, fd, (int fd, address* at, socklen_t* len), fd, at, len)
WRAP(int, getsockopt, getsockopt, fd, (int fd, int level, int name, void* value, socklen_t* len), fd, level, name,
     value, len)
WRAP(int, setsockopt, setsockopt, fd, (int fd, int level, int name, const void* value, socklen_t len), fd, level,
     name, value, len)
WRAP(ssize_t, recv, recvfrom, fd, (int fd, void* bytes, size_t len, int flags), fd, bytes, len, flags)
WRAP(ssize_t, recvmsg, recvmsg, fd, (int fd, struct msghdr* message, int flags), fd, message, flags)
WRAP(ssize_t, send, sendto, fd, (int fd, const void* bytes, size_t len, int flags), fd, bytes, len, flags)
WRAP(ssize_t, read, read, fd, (int fd, void* bytes, size_t len), fd, bytes, len)
WRAP(ssize_t, write, write, fd, (int fd, const void* bytes, size_t len), fd, bytes, len)
WRAP(ssize_t, writev, writev, fd, (int fd, const struct iovec* parts, int count), fd, parts, count)
WRAP(int, shutdown, shutdown, fd, (int fd, int how), fd, how)
WRAP(int, close, close, fd, (int fd), fd)
WRAP(int, fchmod, fchmod, fd, (int fd, mode_t mode), fd, mode)
WRAP(int, poll, poll, -1, (struct pollfd* wanted, nfds_t count, int timeout), wanted, count, timeout)
WRAP(int, epoll_create1, epoll_create1, -1, (int flags), flags)
WRAP(int, epoll_ctl, epoll_ctl, fd, (int fd, int change, int target, event* wanted), fd, change, target, wanted)
WRAP(int, epoll_wait, epoll_wait, fd, (int fd, event* events, int count, int timeout), fd, events, count, timeout)
WRAP_VARIADIC(fcntl, fcntl, int)
WRAP_VARIADIC(fcntl64, fcntl, int)
WRAP_VARIADIC(ioctl, ioctl, unsigned long)
