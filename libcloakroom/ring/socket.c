#include "ring/socket.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "ring/clock.h"

static bool await(int fd, short events, int64_t deadline)
{
    for (int64_t left; (left = deadline - clock_now()) > 0;) {
        struct timespec timeout = clock_timespec(left);
        int ready = ppoll(&(struct pollfd){.fd = fd, .events = events}, 1, &timeout, NULL);
        if (ready >= 0 || errno != EINTR)
            return ready > 0;
    }
    return false;
}

static bool establish(int fd, const struct address *address, int64_t deadline)
{
    while (connect(fd, (const struct sockaddr *)&address->storage, address->length) != 0) {
        if (errno == EINPROGRESS)
            return await(fd, POLLOUT, deadline); /* A refusal shows at the first send. */
        if ((errno != EAGAIN && errno != EINTR) || clock_now() >= deadline)
            return false;
        poll(NULL, 0, 1); /* Nothing signals room in a Unix socket's backlog. */
    }
    return true;
}

int socket_connect(const struct address *address, int64_t deadline)
{
    int fd = socket(address->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || establish(fd, address, deadline))
        return fd;
    close(fd);
    return -1;
}

int socket_connect_path(const char *path, int64_t deadline)
{
    struct sockaddr_un local = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof local.sun_path)
        return -1;
    strcpy(local.sun_path, path);

    struct address address = {.length = sizeof local};
    memcpy(&address.storage, &local, sizeof local);
    return socket_connect(&address, deadline);
}

bool socket_greet(int fd, const void *message, size_t length)
{
    return send(fd, message, length, MSG_NOSIGNAL) == (ssize_t)length;
}

size_t socket_receive(int fd, struct msghdr *message, int64_t deadline)
{
    while (await(fd, POLLIN, deadline)) {
        ssize_t received = recvmsg(fd, message, MSG_CMSG_CLOEXEC);
        if (received >= 0)
            return (size_t)received;
        if (errno != EAGAIN && errno != EINTR)
            break;
    }
    return 0;
}
