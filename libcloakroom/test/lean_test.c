/* Tests the calls of cloakroom.h. Usage: lean_test SCENARIO SOCKET */
#include "test/lean_test.h"

#include <stdio.h>
#include <stdlib.h>

const char *socket_path;
cloakroom *cache;

static char buffer[8 << 20];
static cloakroom_item item;

bool holds(const char *key, const char *value, size_t length)
{
    return cloakroom_get(cache, TEXT(key), buffer, sizeof buffer, &item) == CLOAKROOM_OK &&
           item.length == length && memcmp(buffer, value, length) == 0;
}

static bool lacks(const char *key)
{
    return cloakroom_get(cache, TEXT(key), NULL, 0, &item) == CLOAKROOM_NOT_FOUND;
}

static void test_storage(void)
{
    CHECK(lacks("k"));
    CHECK(cloakroom_replace(cache, TEXT("k"), TEXT("x"), 0, 0) == CLOAKROOM_NOT_FOUND);
    CHECK(cloakroom_append(cache, TEXT("k"), TEXT("x")) == CLOAKROOM_NOT_FOUND);
    CHECK(cloakroom_cas(cache, TEXT("k"), TEXT("x"), 0, 0, 1) == CLOAKROOM_NOT_FOUND);
    CHECK(cloakroom_add(cache, TEXT("k"), TEXT("x"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_add(cache, TEXT("k"), TEXT("y"), 0, 0) == CLOAKROOM_EXISTS);
    CHECK(cloakroom_replace(cache, TEXT("k"), TEXT("b"), 0xdeadbeef, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_append(cache, TEXT("k"), TEXT("c")) == CLOAKROOM_OK);
    CHECK(cloakroom_prepend(cache, TEXT("k"), TEXT("a")) == CLOAKROOM_OK);
    CHECK(holds("k", TEXT("abc")) && item.flags == 0xdeadbeef);

    CHECK(cloakroom_cas(cache, TEXT("k"), NULL, 0, 0, 0, item.cas) == CLOAKROOM_OK);
    CHECK(cloakroom_cas(cache, TEXT("k"), TEXT("late"), 0, 0, item.cas) == CLOAKROOM_EXISTS);
    CHECK(holds("k", TEXT("")));

    uint32_t long_ago = 365 * 24 * 3600;
    CHECK(cloakroom_touch(cache, TEXT("k"), long_ago) == CLOAKROOM_OK && lacks("k"));
    CHECK(cloakroom_touch(cache, TEXT("k"), 0) == CLOAKROOM_NOT_FOUND);
    CHECK(cloakroom_set(cache, TEXT("k"), TEXT("x"), 0, long_ago) == CLOAKROOM_OK && lacks("k"));
    CHECK(cloakroom_set(cache, TEXT("k"), TEXT("x"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_delete(cache, TEXT("k")) == CLOAKROOM_OK && lacks("k"));
    CHECK(cloakroom_delete(cache, TEXT("k")) == CLOAKROOM_NOT_FOUND);
    CHECK(cloakroom_set(cache, TEXT("k"), TEXT("x"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_flush(cache) == CLOAKROOM_OK && lacks("k"));
}

static void test_counters(void)
{
    uint64_t number;
    CHECK(cloakroom_increment(cache, TEXT("n"), 1, &number) == CLOAKROOM_NOT_FOUND);
    CHECK(cloakroom_set(cache, TEXT("n"), TEXT("one"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_increment(cache, TEXT("n"), 1, &number) == CLOAKROOM_NOT_A_NUMBER);
    CHECK(cloakroom_set(cache, TEXT("n"), TEXT("40"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_increment(cache, TEXT("n"), 3, NULL) == CLOAKROOM_OK);
    CHECK(cloakroom_decrement(cache, TEXT("n"), 1, &number) == CLOAKROOM_OK && number == 42);
}

static void test_arguments(void)
{
    cloakroom *other = cache;
    CHECK(cloakroom_open(&other, "", NULL, NULL) == CLOAKROOM_INVALID && !other);
    CHECK(cloakroom_open(&other, socket_path, "user", NULL) == CLOAKROOM_INVALID);
    CHECK(cloakroom_open(&other, socket_path, "user", "unwanted") == CLOAKROOM_DENIED);
    char long_path[400];
    snprintf(long_path, sizeof long_path, "%s%0200d", socket_path, 0);
    CHECK(cloakroom_open(&other, long_path, NULL, NULL) == CLOAKROOM_UNAVAILABLE);

    CHECK(cloakroom_set(cache, pattern(1, 250), 250, TEXT("x"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_set(cache, buffer, 65536 + 1, TEXT("x"), 0, 0) == CLOAKROOM_INVALID);
    CHECK(cloakroom_set(cache, TEXT("k"), NULL, 1, 0, 0) == CLOAKROOM_INVALID);
    CHECK(cloakroom_set(cache, TEXT("k"), "", SIZE_MAX, 0, 0) == CLOAKROOM_TOO_LARGE);
    CHECK(cloakroom_cas(cache, TEXT("k"), TEXT("x"), 0, 0, 0) == CLOAKROOM_INVALID);
    CHECK(cloakroom_delete(cache, TEXT("")) == CLOAKROOM_INVALID);
    CHECK(cloakroom_flush(NULL) == CLOAKROOM_INVALID);
    for (cloakroom_result result = CLOAKROOM_OK; result <= CLOAKROOM_BAD_REPLY; result++)
        CHECK(strcmp(cloakroom_strerror(result), cloakroom_strerror(result + 1)) != 0);
}

static void test_sizes(void)
{
    size_t capacity = cache->ring.capacity;
    size_t sizes[] = {0, 1, capacity - 29, capacity - 28, capacity, 2 * capacity + 1, 3 << 20};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        const char *value = pattern(i, sizes[i]);
        CHECK(cloakroom_set(cache, TEXT("k"), value, sizes[i], 0, 0) == CLOAKROOM_OK);
        CHECK(holds("k", value, sizes[i]));
    }
    char small[8];
    CHECK(cloakroom_get(cache, TEXT("k"), small, sizeof small, &item) == CLOAKROOM_SHORT_BUFFER);
    CHECK(item.length == 3 << 20);
    CHECK(cloakroom_cas(cache, TEXT("k"), buffer, sizeof buffer, 0, 0, item.cas + 1) ==
          CLOAKROOM_TOO_LARGE);
    CHECK(cloakroom_append(cache, TEXT("k"), buffer, 2 << 20) == CLOAKROOM_NOT_FOUND);
    CHECK(holds("k", pattern(COUNT(sizes) - 1, 3 << 20), 3 << 20));
    CHECK(cloakroom_set(cache, TEXT("k"), buffer, sizeof buffer, 0, 0) == CLOAKROOM_TOO_LARGE);
    CHECK(lacks("k"));
}

static size_t size_of_item(size_t index)
{
    return index % 1000 == 0 ? 300000 : index % 200;
}

static void expect_even_key(void *context, size_t index, const void *value,
                            const cloakroom_item *found)
{
    size_t *next = context;
    CHECK(index == *next && found->flags == index && found->length == size_of_item(index));
    CHECK(memcmp(value, pattern(index, found->length), found->length) == 0);
    CHECK(cloakroom_flush(cache) == CLOAKROOM_INVALID);
    *next += 2;
}

static void test_get_many(void)
{
    enum { KEYS = 30000 };
    static char names[KEYS][48];
    static const char *keys[KEYS];
    static size_t lengths[KEYS];
    for (uint32_t i = 0; i < KEYS; i++) {
        keys[i] = names[i];
        lengths[i] = (size_t)snprintf(names[i], sizeof names[i], "%040u", i);
        size_t size = size_of_item(i);
        const char *value = pattern(i, size);
        if (i % 2 == 0)
            CHECK(cloakroom_set(cache, TEXT(keys[i]), value, size, i, 0) == CLOAKROOM_OK);
    }
    size_t next = 0;
    CHECK(cloakroom_get_many(cache, keys, lengths, KEYS, expect_even_key, &next) == CLOAKROOM_OK);
    CHECK(next == KEYS);
    lengths[8] = 251;
    CHECK(cloakroom_get_many(cache, keys, lengths, 9, expect_even_key, &next) == CLOAKROOM_INVALID);
}

static void test_login(void)
{
    CHECK(cloakroom_open(&cache, socket_path, NULL, NULL) == CLOAKROOM_DENIED);
    CHECK(cloakroom_open(&cache, socket_path, "ann", "wrong") == CLOAKROOM_DENIED);
    CHECK(cloakroom_open(&cache, socket_path, "ann", "secret") == CLOAKROOM_OK);
    ask_harness("restart");
    CHECK(lacks("k"));
}

static void test_tampering(void)
{
    CHECK(cloakroom_set(cache, TEXT("k"), TEXT("value"), 0, 0) == CLOAKROOM_OK);
    ask_harness("erase_arena");
    CHECK(cloakroom_get(cache, TEXT("k"), buffer, sizeof buffer, &item) == CLOAKROOM_TAMPERED);
    CHECK(cloakroom_set(cache, TEXT("k"), TEXT("value"), 0, 0) == CLOAKROOM_OK);
    ask_harness("erase_arena");
    CHECK(cloakroom_get_many(cache, (const char *[]){"k", "k"}, (size_t[]){1, 1}, 2,
                             expect_even_key, NULL) == CLOAKROOM_TAMPERED);
    CHECK(cloakroom_flush(cache) == CLOAKROOM_OK);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        {"storage", test_storage},
        {"counters", test_counters},
        {"arguments", test_arguments},
        {"sizes", test_sizes},
        {"get_many", test_get_many},
        {"login", test_login},
        {"tampering", test_tampering},
        {"fork", test_fork},
        {"restart", test_restart},
        {"stopped_server", test_stopped_server},
        {"killed_mid_call", test_killed_mid_call},
        {"signals", test_signals},
        {"bad_replies", test_bad_replies},
        {"bad_counts", test_bad_counts},
    };
    CHECK(argc == 3);
    socket_path = argv[2];
    if (strcmp(argv[1], "login") != 0)
        CHECK(cloakroom_open(&cache, socket_path, NULL, NULL) == CLOAKROOM_OK);
    run_scenario(argv[1], scenarios, COUNT(scenarios));
    cloakroom_close(cache);
    return 0;
}
