/* Socket calls that end by a deadline, outlast signals and raise no SIGPIPE. */
#ifndef CLOAKROOM_SOCKET_H
#define CLOAKROOM_SOCKET_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

struct address {
    struct sockaddr_storage storage;
    socklen_t length;
};

/* Returns a non-blocking, close-on-exec stream socket, or -1. */
int socket_connect(const struct address *address, int64_t deadline);
int socket_connect_path(const char *path, int64_t deadline);

/* Sends a first message, short enough for an empty socket buffer. */
bool socket_greet(int fd, const void *message, size_t length);

/* Returns the number of bytes received, or 0 if none will come in time. */
size_t socket_receive(int fd, struct msghdr *message, int64_t deadline);

#endif
