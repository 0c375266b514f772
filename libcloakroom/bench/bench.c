/* Times one round of one operation, checks every reply, and prints nanoseconds per call. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench/driver.h"
#include "ring/clock.h"

enum { KEY_COUNT = 1000, KEY_LENGTH = 16 };

static const struct driver *driver;
static char keys[KEY_COUNT][KEY_LENGTH + 1];
static char *value;
static size_t value_size;
static uint64_t passes;

static int usage(void)
{
    fputs("usage: cloakroom-bench lean|text|binary SOCKET get|set|delete|increment SIZE CALLS\n"
          "  lean          libcloakroom; SOCKET is the --local socket\n"
          "  text, binary  libmemcached; SOCKET is a Unix socket's path, or a loopback port\n",
          stderr);
    return 2;
}

/* Each key gets a value of its own, so that an answer for another key shows. */
static const char *value_of(size_t key)
{
    memcpy(value, &key, value_size < sizeof key ? value_size : sizeof key);
    return value;
}

static bool get(size_t key)
{
    return driver->get_equals(keys[key], KEY_LENGTH, value_of(key), value_size);
}

static bool set(size_t key)
{
    return driver->set(keys[key], KEY_LENGTH, value_of(key), value_size);
}

static bool delete(size_t key)
{
    return driver->delete(keys[key], KEY_LENGTH);
}

static bool set_zero(size_t key)
{
    return driver->set(keys[key], KEY_LENGTH, "0", 1);
}

static bool increment(size_t key)
{
    uint64_t number;
    return driver->increment(keys[key], KEY_LENGTH, &number) && number == passes + 1;
}

static const struct operation {
    const char *name;
    bool (*prepare)(size_t key), (*timed)(size_t key);
    bool uses_up_keys;
} operations[] = {
    {"get", set, get, false},
    {"set", set, set, false},
    {"delete", set, delete, true},
    {"increment", set_zero, increment, false},
};

static void run_pass(bool (*call)(size_t key), size_t count)
{
    for (size_t key = 0; key < count; key++) {
        if (!call(key)) {
            fprintf(stderr, "cloakroom-bench: an error or a wrong answer for %s\n", keys[key]);
            exit(1);
        }
    }
}

static double time_per_call(const struct operation *operation, size_t calls)
{
    int64_t elapsed = 0;
    for (size_t left = calls, count; left > 0; left -= count, passes++) {
        count = left < KEY_COUNT ? left : KEY_COUNT;
        if (passes == 0 || operation->uses_up_keys)
            run_pass(operation->prepare, count);
        int64_t start = clock_now();
        run_pass(operation->timed, count);
        elapsed += clock_now() - start;
    }
    return (double)elapsed / (double)calls;
}

static bool parse_size(const char *text, size_t *size)
{
    char *end;
    errno = 0;
    *size = strtoul(text, &end, 10);
    return *text >= '0' && *text <= '9' && *end == '\0' && errno == 0;
}

int main(int argc, char **argv)
{
    size_t calls;
    if (argc != 6 || !parse_size(argv[4], &value_size) || !parse_size(argv[5], &calls) || !calls)
        return usage();
    const struct operation *operation = NULL;
    for (size_t i = 0; i < sizeof operations / sizeof *operations; i++)
        if (strcmp(argv[3], operations[i].name) == 0)
            operation = &operations[i];
    driver = strcmp(argv[1], "lean") == 0     ? &lean_driver
             : strcmp(argv[1], "text") == 0   ? &text_driver
             : strcmp(argv[1], "binary") == 0 ? &binary_driver
                                              : NULL;
    if (!operation || !driver)
        return usage();

    value = calloc(1, value_size);
    if (!value || !driver->open(argv[2], value_size)) {
        fprintf(stderr, "cloakroom-bench: cannot use %s\n", argv[2]);
        return 1;
    }
    for (size_t key = 0; key < KEY_COUNT; key++)
        snprintf(keys[key], sizeof keys[key], "bench:%010zu", key);
    printf("%.1f\n", time_per_call(operation, calls));
    return 0;
}
