/* What a test program shares with the Python harness that runs it and its server. */
#ifndef CLOAKROOM_HARNESS_H
#define CLOAKROOM_HARNESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)

void check(bool holds, const char *condition, const char *file, int line);

/* Has the harness call the Server method of this name, and waits for it. */
void ask_harness(const char *action);

/* Returns once a ring is due to look at its connection again. */
void await_tick(void);

struct scenario {
    const char *name;
    void (*run)(void);
};

void run_scenario(const char *name, const struct scenario *scenarios, size_t count);

/* Returns false in the child, which has to exit. In the parent, the child has succeeded. */
bool fork_and_wait(void);
void wait_for_child(void);

/* Returns bytes that depend on the seed and their position. They last until the next call. */
const char *pattern(uint64_t seed, size_t length);

uint32_t random_below(uint32_t limit);

#endif
