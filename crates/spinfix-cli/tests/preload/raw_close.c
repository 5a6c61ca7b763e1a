// Creates a socket through libc, and closes it with a raw system call.

#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(void) { return syscall(SYS_close, socket(AF_INET, SOCK_STREAM, 0)); }
