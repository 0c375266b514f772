/*
 * The client's end of a ring, as docs/ring.md defines it.
 *
 * Our own counts and the capacity are kept in private memory, and the server's
 * counts are checked as they are loaded, so nothing in the mapping can steer a
 * copy out of bounds.
 */
#ifndef CLOAKROOM_RING_H
#define CLOAKROOM_RING_H

#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "ring/process.h"

enum { RING_VERSION = 1, RING_HEADER_SIZE = 4096, RING_MIN_CAPACITY = 1024 };

struct ring_header {
    _Atomic uint32_t version, capacity;
    alignas(64) _Atomic uint32_t requests_written;
    alignas(64) _Atomic uint32_t requests_read;
    alignas(64) _Atomic uint32_t replies_written;
    alignas(64) _Atomic uint32_t replies_read;
    alignas(64) _Atomic uint32_t server_asleep;
    alignas(64) _Atomic uint32_t client_asleep;
    alignas(64) _Atomic uint32_t closed;
};

/* All zeroes is a ring that is not attached. */
struct ring {
    struct ring_header *header;
    unsigned char *requests, *replies;
    uint32_t capacity;

    uint32_t requests_written, replies_read; /* ahead of the header until published */
    uint32_t replies_published;
    uint32_t room, unread; /* what the server's counts allowed when last loaded */
    bool broken;           /* the server hung up, or a count of its was impossible */

    unsigned failed_spins, spins_to_skip;

    uint64_t owner; /* the process_identity that attached */
    size_t mapped_size;
    int connection;
    ino_t connection_inode;
    int64_t checked_tick; /* when ring_is_over last polled the connection */
};

/* Asks for a ring on a new connection to the --local socket, and takes over that descriptor. */
bool ring_attach(struct ring *ring, int connection, const char *instance, int64_t deadline);
void ring_detach(struct ring *ring);

/* False if not attached, or attached by an ancestor. Only ring_detach is allowed then. */
static inline bool ring_is_ours(const struct ring *ring)
{
    return ring->owner == process_identity();
}

/* These copy as much as they can without waiting, and return how much. A NULL `to` discards. */
size_t ring_write(struct ring *ring, const void *from, size_t length);
size_t ring_read(struct ring *ring, void *to, size_t length);

/* Shows the server what has been written and read. */
void ring_publish(struct ring *ring);

enum ring_event {
    RING_READABLE = 1,
    RING_WRITABLE = 2,
    RING_DRAINED = 4, /* the server has read every request byte */
    RING_OVER = 8,    /* always reported; replies may remain to be read */
};

/* Returns the wanted events that hold now. */
unsigned ring_events(struct ring *ring, unsigned wanted);

/* Publishes, then waits for a wanted event. Returns 0 if the time runs out. */
unsigned ring_wait(struct ring *ring, unsigned wanted, int64_t timeout);

/* Whether a new request would go unheard. While the server is awake, it polls once a tick. */
bool ring_is_over(struct ring *ring);

#endif
