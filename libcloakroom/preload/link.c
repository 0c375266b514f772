#include "preload/link.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "ring/clock.h"

/* A socket's buffers hold more than a ring. This much waiting hides the difference. */
#define GRACE (100 * MILLISECOND)

enum { MAX_BACKLOG = 256 << 20 };

static ssize_t fail(int error)
{
    errno = error;
    return -1;
}

/* libmemcached writes a whole multi-get before it reads, and counts on buffers for the replies. */
static bool move_replies_to_backlog(struct link *link)
{
    struct backlog *backlog = &link->backlog;
    if (backlog->start > 0 && backlog->end == backlog->capacity) {
        backlog->end -= backlog->start;
        memmove(backlog->bytes, backlog->bytes + backlog->start, backlog->end);
        backlog->start = 0;
    }
    if (backlog->end == backlog->capacity) {
        size_t capacity = MAX(2 * backlog->capacity, link->ring.capacity);
        char *bytes = capacity <= MAX_BACKLOG ? realloc(backlog->bytes, capacity) : NULL;
        if (!bytes)
            return false;
        backlog->bytes = bytes;
        backlog->capacity = capacity;
    }
    backlog->end +=
        ring_read(&link->ring, backlog->bytes + backlog->end, backlog->capacity - backlog->end);
    return true;
}

static void free_backlog(struct backlog *backlog)
{
    free(backlog->bytes);
    *backlog = (struct backlog){0};
}

static size_t read_backlog(struct backlog *backlog, void *to, size_t length)
{
    length = MIN(length, backlog->end - backlog->start);
    memcpy(to, backlog->bytes + backlog->start, length);
    backlog->start += length;
    if (backlog->start == backlog->end)
        free_backlog(backlog);
    return length;
}

static unsigned await(struct link *link, unsigned wanted, int64_t timeout)
{
    unsigned events = ring_wait(&link->ring, wanted | RING_READABLE, timeout);
    while (events == RING_READABLE && !(wanted & RING_READABLE)) {
        unsigned also = move_replies_to_backlog(link) ? RING_READABLE : 0;
        events = ring_wait(&link->ring, wanted | also, timeout);
    }
    link->stalled = events == 0;
    return events;
}

/* TCP accepts one more send after the peer has closed; a Unix socket does not. */
static ssize_t send_after_end(struct link *link, size_t length)
{
    if (!link->over_tcp || link->sent_after_end)
        return fail(EPIPE);
    link->sent_after_end = true;
    return (ssize_t)length;
}

ssize_t link_send(struct link *link, const void *from, size_t length)
{
    if (!ring_is_ours(&link->ring))
        return link->leaving ? (ssize_t)length : fail(ECONNRESET);
    if (ring_is_over(&link->ring))
        return send_after_end(link, length);

    size_t sent = ring_write(&link->ring, from, length);
    if (sent == 0 && !link->stalled && await(link, RING_WRITABLE, GRACE))
        sent = ring_write(&link->ring, from, length);
    ring_publish(&link->ring);
    return sent > 0 ? (ssize_t)sent : fail(EAGAIN);
}

ssize_t link_receive(struct link *link, void *to, size_t length)
{
    if (!ring_is_ours(&link->ring))
        return link->leaving ? 0 : fail(ECONNRESET);
    if (link->backlog.end > 0)
        return (ssize_t)read_backlog(&link->backlog, to, length);

    bool over = ring_events(&link->ring, 0);
    size_t received = ring_read(&link->ring, to, length);
    return received > 0 || over ? (ssize_t)received : fail(EAGAIN);
}

short link_poll(struct link *link, short events, int64_t timeout)
{
    if (!ring_is_ours(&link->ring))
        return events; /* The send or receive that follows reports the error. */
    if ((events & POLLIN) && link->backlog.end > 0)
        return POLLIN;

    unsigned wanted =
        (events & POLLIN ? RING_READABLE : 0) | (events & POLLOUT ? RING_WRITABLE : 0);
    unsigned ready = await(link, wanted, timeout);
    if (ready & RING_OVER)
        return events;
    return events & ((ready & RING_READABLE ? POLLIN : 0) | (ready & RING_WRITABLE ? POLLOUT : 0));
}

void link_close(struct link *link)
{
    if (ring_is_ours(&link->ring) && !link->stalled)
        await(link, RING_DRAINED, GRACE);
    ring_detach(&link->ring);
    free_backlog(&link->backlog);
    *link = (struct link){0};
}
