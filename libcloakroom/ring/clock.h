#ifndef CLOAKROOM_CLOCK_H
#define CLOAKROOM_CLOCK_H

#include <stdint.h>
#include <time.h>

/* Times and durations are nanoseconds. */
#define MICROSECOND INT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

static inline int64_t clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

/* Changes every few milliseconds, and is much cheaper to read. */
static inline int64_t clock_tick(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

static inline struct timespec clock_timespec(int64_t duration)
{
    return (struct timespec){.tv_sec = duration / SECOND, .tv_nsec = duration % SECOND};
}

#endif
