/* Moves bytes through the two queues. */
#include <linux/futex.h>
#include <string.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "ring/ring.h"

static uint32_t checked_count(struct ring *ring, uint32_t count)
{
    if (count > ring->capacity)
        ring->broken = true;
    return count > ring->capacity ? 0 : count;
}

static uint32_t load_room(struct ring *ring)
{
    uint32_t in_flight = ring->requests_written - ring->header->requests_read;
    return ring->room = checked_count(ring, ring->capacity - in_flight);
}

static uint32_t load_unread(struct ring *ring)
{
    return ring->unread = checked_count(ring, ring->header->replies_written - ring->replies_read);
}

size_t ring_write(struct ring *ring, const void *from, size_t length)
{
    /* Each load of a count that the server writes costs a cache miss. */
    if (length > ring->room && length > load_room(ring))
        length = ring->room;
    if (length == 0)
        return 0;

    size_t offset = ring->requests_written & (ring->capacity - 1);
    size_t first = MIN(length, ring->capacity - offset);
    memcpy(ring->requests + offset, from, first);
    if (first < length)
        memcpy(ring->requests, (const char *)from + first, length - first);
    ring->requests_written += (uint32_t)length;
    ring->room -= (uint32_t)length;
    return length;
}

size_t ring_read(struct ring *ring, void *to, size_t length)
{
    if (length > ring->unread && length > load_unread(ring))
        length = ring->unread;
    if (length == 0)
        return 0;

    if (to) {
        size_t offset = ring->replies_read & (ring->capacity - 1);
        size_t first = MIN(length, ring->capacity - offset);
        memcpy(to, ring->replies + offset, first);
        if (first < length)
            memcpy((char *)to + first, ring->replies, length - first);
    }
    ring->replies_read += (uint32_t)length;
    ring->unread -= (uint32_t)length;

    /* A small read is published with the next request, which saves a barrier. */
    if (ring->replies_read - ring->replies_published >= ring->capacity / 4)
        ring_publish(ring);
    return length;
}

void ring_publish(struct ring *ring)
{
    struct ring_header *header = ring->header;
    if (atomic_load_explicit(&header->requests_written, memory_order_relaxed) ==
            ring->requests_written &&
        ring->replies_published == ring->replies_read)
        return;

    atomic_store_explicit(&header->requests_written, ring->requests_written, memory_order_release);
    atomic_store_explicit(&header->replies_read, ring->replies_read, memory_order_release);
    ring->replies_published = ring->replies_read;

    atomic_thread_fence(memory_order_seq_cst);
    if (header->server_asleep) {
        header->server_asleep = 0;
        syscall(SYS_futex, &header->server_asleep, FUTEX_WAKE, 1, NULL, NULL, 0);
    }
}

unsigned ring_events(struct ring *ring, unsigned wanted)
{
    /* Loaded first, so that the last replies are seen along with it. */
    unsigned events = ring->header->closed ? RING_OVER : 0;
    if ((wanted & RING_READABLE) && load_unread(ring) > 0)
        events |= RING_READABLE;
    if ((wanted & RING_WRITABLE) && load_room(ring) > 0)
        events |= RING_WRITABLE;
    if ((wanted & RING_DRAINED) && load_room(ring) == ring->capacity)
        events |= RING_DRAINED;
    return ring->broken ? events | RING_OVER : events;
}
