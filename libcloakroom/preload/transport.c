/*
 * A connection with a link keeps its socket open and silent. So connecting,
 * socket options and the library's view of a server that is down stay real.
 */
#include "preload/transport.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "preload/calls.h"
#include "preload/links.h"
#include "ring/clock.h"
#include "ring/packet.h"

#define FOREVER (INT64_MAX / 2)
#define MIXED_POLL_SLICE (100 * MICROSECOND)

static int hook_connect(int fd, const struct sockaddr *address, socklen_t length)
{
    links_note_connect(fd);
    return connect(fd, address, length);
}

static int hook_close(int fd)
{
    int saved_errno = errno;
    links_note_close(fd);
    errno = saved_errno;
    return close(fd);
}

/* A child's shutdown would reach its parent's socket too. */
static int hook_shutdown(int fd, int how)
{
    struct link *link = links_find(fd);
    return link && !ring_is_ours(&link->ring) ? 0 : shutdown(fd, how);
}

static ssize_t hook_send(int fd, const void *from, size_t length, int flags)
{
    int saved_errno = errno;
    bool binary = length > 0 && *(const uint8_t *)from == MAGIC_REQUEST;
    struct link *link = links_find_for_send(fd, calls_eligible_handle(), binary);
    errno = saved_errno;
    return link ? link_send(link, from, length) : send(fd, from, length, flags);
}

static ssize_t hook_recv(int fd, void *to, size_t length, int flags)
{
    struct link *link = links_find(fd);
    return link ? link_receive(link, to, length) : recv(fd, to, length, flags);
}

/* For a handle that gained servers while it had a link. No call waits on a futex and a socket. */
static int poll_mixed(struct pollfd *fds, nfds_t count, int64_t timeout)
{
    int64_t deadline = clock_now() + timeout;
    int ready = 0;
    do {
        for (struct pollfd *entry = fds; entry < fds + count; entry++) {
            struct link *link = links_find(entry->fd);
            if (link)
                entry->revents = link_poll(link, entry->events, MIXED_POLL_SLICE);
            else if (poll(entry, 1, 0) < 0)
                return -1;
            ready += entry->revents != 0;
        }
    } while (ready == 0 && clock_now() < deadline);
    return ready;
}

static int hook_poll(struct pollfd *fds, nfds_t count, int milliseconds)
{
    struct link *link = NULL;
    for (nfds_t i = 0; i < count && !link; i++)
        link = links_find(fds[i].fd);
    if (!link)
        return poll(fds, count, milliseconds);

    int64_t timeout = milliseconds < 0 ? FOREVER : milliseconds * MILLISECOND;
    if (count > 1)
        return poll_mixed(fds, count, timeout);
    fds->revents = link_poll(link, fds->events, timeout);
    return fds->revents != 0;
}

/* A library built with _FORTIFY_SOURCE calls these two where it knows a buffer's size. */
static ssize_t hook_recv_chk(int fd, void *to, size_t length, size_t size, int flags)
{
    if (length > size)
        abort();
    return hook_recv(fd, to, length, flags);
}

static int hook_poll_chk(struct pollfd *fds, nfds_t count, int milliseconds, size_t size)
{
    if (count > size / sizeof *fds)
        abort();
    return hook_poll(fds, count, milliseconds);
}

bool transport_redirect(const struct image *library)
{
    static const struct redirection list[] = {
        {"connect", (function)hook_connect},
        {"close", (function)hook_close},
        {"shutdown", (function)hook_shutdown},
        {"send", (function)hook_send},
        {"recv", (function)hook_recv},
        {"poll", (function)hook_poll},
        {"__recv_chk", (function)hook_recv_chk},
        {"__poll_chk", (function)hook_poll_chk},
        {0},
    };
    static const char *const required[] = {"connect", "close", "send", "recv", "poll"};
    for (size_t i = 0; i < sizeof required / sizeof *required; i++)
        if (!image_imports(library, required[i]))
            return false;
    return image_redirect(library, list);
}
