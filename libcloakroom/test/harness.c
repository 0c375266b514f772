#include "test/harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "ring/clock.h"

void check(bool holds, const char *condition, const char *file, int line)
{
    if (holds)
        return;
    fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    _exit(1);
}

void ask_harness(const char *action)
{
    printf("@%s\n", action);
    fflush(stdout);
    char done;
    CHECK(read(STDIN_FILENO, &done, 1) == 1);
}

void await_tick(void)
{
    for (int64_t start = clock_tick(); clock_tick() == start;)
        usleep(1000);
}

void run_scenario(const char *name, const struct scenario *scenarios, size_t count)
{
    size_t i = 0;
    while (i < count && strcmp(name, scenarios[i].name) != 0)
        i++;
    CHECK(i < count);
    scenarios[i].run();
}

void wait_for_child(void)
{
    int status;
    CHECK(wait(&status) > 0 && status == 0);
}

bool fork_and_wait(void)
{
    fflush(stdout);
    if (fork() == 0)
        return false;
    wait_for_child();
    return true;
}

const char *pattern(uint64_t seed, size_t length)
{
    static char bytes[8 << 20];
    CHECK(length <= sizeof bytes);
    for (size_t i = 0; i < length; i++) {
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        bytes[i] = (char)(seed >> 56);
    }
    return bytes;
}

/* libmemcached reseeds random(), so the tests use another generator. */
uint32_t random_below(uint32_t limit)
{
    return (uint32_t)lrand48() % limit;
}
