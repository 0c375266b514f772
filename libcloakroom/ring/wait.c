/* Waits for the server: spins while that pays, then sleeps. */
#include <linux/futex.h>
#include <poll.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "ring/clock.h"
#include "ring/ring.h"

/* Long enough for a sleeping server to wake, so that the two get back to spinning. */
#define SPIN_TIME (50 * MICROSECOND)

/* A killed server wakes nobody, so a sleeper looks at the connection this often. */
#define HANG_UP_INTERVAL (20 * MILLISECOND)

enum { SPINS_PER_CLOCK_READ = 64, FORGIVEN_SPINS = 2, MAX_BACKOFF_SHIFT = 7 };

static void relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

static unsigned spin(struct ring *ring, unsigned wanted)
{
    for (int64_t deadline = 0;;) {
        for (int i = 0; i < SPINS_PER_CLOCK_READ; i++) {
            unsigned events = ring_events(ring, wanted);
            if (events)
                return events;
            relax();
        }
        if (deadline == 0)
            deadline = clock_now() + SPIN_TIME;
        else if (clock_now() >= deadline)
            return 0;
    }
}

/* Spinning fails when the server needs our core, so failures make it ever rarer. */
static unsigned spin_unless_futile(struct ring *ring, unsigned wanted)
{
    if (ring->spins_to_skip > 0) {
        ring->spins_to_skip--;
        return 0;
    }
    unsigned events = spin(ring, wanted);
    if (events) {
        ring->failed_spins = 0;
    } else if (++ring->failed_spins > FORGIVEN_SPINS) {
        unsigned shift = MIN(ring->failed_spins - FORGIVEN_SPINS, MAX_BACKOFF_SHIFT);
        ring->spins_to_skip = 1u << shift;
    }
    return events;
}

static unsigned sleep_once(struct ring *ring, unsigned wanted, int64_t duration)
{
    _Atomic uint32_t *asleep = &ring->header->client_asleep;
    struct timespec timeout = clock_timespec(duration);
    *asleep = 1;
    if (!ring_events(ring, wanted))
        syscall(SYS_futex, asleep, FUTEX_WAIT, 1, &timeout, NULL, 0);
    *asleep = 0;
    return ring_events(ring, wanted);
}

static void check_connection(struct ring *ring)
{
    if (poll(&(struct pollfd){.fd = ring->connection, .events = POLLIN}, 1, 0) > 0)
        ring->broken = true;
}

unsigned ring_wait(struct ring *ring, unsigned wanted, int64_t timeout)
{
    ring_publish(ring);
    unsigned events = spin_unless_futile(ring, wanted);
    if (events)
        return events;

    int64_t deadline = clock_now() + timeout;
    for (int64_t left = timeout; left > 0; left = deadline - clock_now()) {
        events = sleep_once(ring, wanted, MIN(left, HANG_UP_INTERVAL));
        if (events)
            return events;
        check_connection(ring);
    }
    return ring_events(ring, wanted);
}

bool ring_is_over(struct ring *ring)
{
    /* A server that is killed while awake looks awake for good. */
    int64_t tick = clock_tick();
    if (ring->header->server_asleep || tick != ring->checked_tick) {
        ring->checked_tick = tick;
        check_connection(ring);
    }
    return ring_events(ring, 0) != 0;
}
