/* Seeded random calls over a few keys, some of them invalid. */
#include <inttypes.h>

#include "test/transcript.h"

enum { CALLS = 1200, MAX_KEYS = 6 };

#define STALE_CAS (UINT64_C(1) << 62)

static const char *valid_key(void)
{
    static const char *const keys[] = {"a", "b", "c", "d", "e", "counter", "a-rather-longer-key"};
    return keys[random_below(COUNT(keys))];
}

static const char *random_key(void)
{
    static char overlong[300];
    if (random_below(40) > 0)
        return valid_key();
    memset(overlong, 'k', sizeof overlong - 1);
    /* Unverified, the text protocol sends a bad key, and then loses its place in the replies. */
    if (memcached_behavior_get(handle, MEMCACHED_BEHAVIOR_VERIFY_KEY))
        return random_below(2) ? "two words" : overlong;
    return "";
}

static void store(const char *key)
{
    static __typeof__(memcached_set) *const plain[] = {
        memcached_set, memcached_add, memcached_replace, memcached_append, memcached_prepend};
    static __typeof__(memcached_set_by_key) *const grouped[] = {
        memcached_set_by_key, memcached_add_by_key, memcached_replace_by_key,
        memcached_append_by_key, memcached_prepend_by_key};
    size_t length = random_below(random_below(10) ? 40 : 20000);
    const char *value = pattern(length, length);
    if (random_below(3) == 0)
        value = "17", length = 2;
    uint32_t flags = random_below(1 << 30), which = random_below(COUNT(plain));

    switch (random_below(6)) {
    case 0:
        SHOW(memcached_cas(handle, TEXT(key), value, length, 0, flags, STALE_CAS));
        break;
    case 1:
        SHOW(memcached_cas_by_key(handle, TEXT("g"), TEXT(key), value, length, 0, 0, STALE_CAS));
        break;
    case 2:
    case 3:
        SHOW(plain[which](handle, TEXT(key), value, length, 0, flags));
        break;
    default:
        SHOW(grouped[which](handle, TEXT("g"), TEXT(key), value, length, 0, flags));
    }
}

static void count(const char *key)
{
    uint64_t number = 0;
    bool up = random_below(2);
    switch (random_below(4)) {
    case 0:
        SHOW((up ? memcached_increment : memcached_decrement)(handle, TEXT(key), 3, &number));
        break;
    case 1:
        SHOW((up ? memcached_increment_by_key
                 : memcached_decrement_by_key)(handle, TEXT("g"), TEXT(key), 4, &number));
        break;
    case 2:
        SHOW((up ? memcached_increment_with_initial
                 : memcached_decrement_with_initial)(handle, TEXT(key), 5, 99, 0, &number));
        break;
    default:
        SHOW((up ? memcached_increment_with_initial_by_key
                 : memcached_decrement_with_initial_by_key)(handle, TEXT("g"), TEXT(key), 6, 98, 0,
                                                            &number));
    }
    printf("number %" PRIu64 "\n", number);
}

static void get_by_key(const char *key)
{
    size_t length = 0;
    uint32_t flags = 0;
    memcached_return_t result;
    char *value = memcached_get_by_key(handle, TEXT("g"), TEXT(key), &length, &flags, &result);
    show("get_by_key", result);
    show_value(value, length);
    free(value);
}

/* These two leave a multi-get unfinished. */
static void fetch_one_value(void)
{
    char key[MEMCACHED_MAX_KEY] = "";
    size_t key_length = 0, length = 0;
    uint32_t flags = 0;
    memcached_return_t result;
    char *value = memcached_fetch(handle, key, &key_length, &length, &flags, &result);
    show("fetch", result);
    printf("key %.*s flags %u\n", (int)key_length, key, flags);
    show_value(value, length);
    free(value);
}

static void fetch_and_swap(void)
{
    memcached_return_t code;
    memcached_result_st *result = memcached_fetch_result(handle, NULL, &code);
    if (show("fetch_result", code) != MEMCACHED_SUCCESS)
        return;
    uint64_t cas = memcached_result_cas(result);
    SHOW(memcached_cas(handle, memcached_result_key_value(result),
                       memcached_result_key_length(result), TEXT("swapped"), 0, 0,
                       cas != 0 ? cas : STALE_CAS));
    memcached_result_free(result);
}

static void get_many(const char *first)
{
    const char *keys[MAX_KEYS];
    size_t lengths[MAX_KEYS], count = 1 + random_below(MAX_KEYS);
    /* A bad key after a good one also makes libmemcached lose its place. */
    for (size_t i = 0; i < count; i++)
        lengths[i] = strlen(keys[i] = i ? valid_key() : first);
    memcached_execute_fn callback = show_result;
    memcached_return_t sent;

    switch (random_below(4)) {
    case 0:
        sent = SHOW(memcached_mget_execute(handle, keys, lengths, count, &callback, NULL, 1));
        break;
    case 1:
        sent = SHOW(memcached_mget_by_key(handle, TEXT("g"), keys, lengths, count));
        break;
    default:
        sent = SHOW(memcached_mget(handle, keys, lengths, count));
    }
    if (sent != MEMCACHED_SUCCESS)
        return;
    switch (random_below(5)) {
    case 0:
        SHOW(memcached_fetch_execute(handle, &callback, NULL, 1));
        break;
    case 1:
        fetch_one_value();
        break;
    case 2:
        fetch_and_swap();
        break;
    default:
        show_results();
    }
}

static void tend(const char *key)
{
    switch (random_below(12)) {
    case 0:
        SHOW(memcached_flush(handle, 0));
        break;
    case 1:
        SHOW(memcached_flush_buffers(handle));
        break;
    case 2:
    case 3:
        SHOW(memcached_touch(handle, TEXT(key), random_below(2) ? 1000 : 365 * 24 * 3600));
        break;
    case 4:
        SHOW(memcached_touch_by_key(handle, TEXT("g"), TEXT(key), 1000));
        break;
    case 5:
    case 6:
        SHOW(memcached_delete_by_key(handle, TEXT("g"), TEXT(key), 0));
        break;
    default:
        SHOW(memcached_delete(handle, TEXT(key), 0));
    }
}

void play_random_calls(void)
{
    static void (*const calls[])(const char *key) = {
        store, store, store, count, show_get, get_by_key, get_many, get_many, tend,
    };
    for (int i = 0; i < CALLS; i++) {
        const char *key = random_key();
        printf("%d: %.20s\n", i, key);
        calls[random_below(COUNT(calls))](key);
    }
}
