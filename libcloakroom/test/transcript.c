/* Usage: transcript SCENARIO SEED CONFIGURATION [SECOND_PORT] */
#include "test/transcript.h"

#include <libmemcachedutil-1.0/pool.h>
#include <linux/tcp.h>
#include <pthread.h>
#include <unistd.h>

memcached_st *handle;
static in_port_t second_port;

/* Reports the rings at the server, and how many TCP bytes this process has had. */
static void report_transport(void)
{
    unsigned long long received = 0;
    for (int fd = 0; fd < 64; fd++) {
        struct tcp_info info;
        if (getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof info}) == 0)
            received += info.tcpi_bytes_received;
    }
    char action[64];
    snprintf(action, sizeof action, "count_rings %llu", received);
    ask_harness(action);
}

static void churn(memcached_st *own, const char *key)
{
    for (uint32_t i = 0; i < 200; i++) {
        CHECK(memcached_set(own, TEXT(key), TEXT(key), 0, i) == MEMCACHED_SUCCESS);
        size_t length;
        uint32_t flags;
        char *value = memcached_get(own, TEXT(key), &length, &flags, &(memcached_return_t){0});
        CHECK(value && strcmp(value, key) == 0 && flags == i);
        free(value);
    }
}

static void play_large_values(void)
{
    for (size_t length = 1 << 15; length <= 8 << 20; length *= 4) {
        SHOW(memcached_set(handle, TEXT("k"), pattern(length, length), length, 0, 0));
        show_get("k");
    }
}

static void play_huge_mget(void)
{
    enum { KEYS = 8000, DISTINCT = 100 };
    static char names[DISTINCT][101];
    static const char *keys[KEYS];
    static size_t lengths[KEYS];
    for (unsigned i = 0; i < DISTINCT; i++) {
        snprintf(names[i], sizeof names[i], "%0100u", i);
        SHOW(memcached_set(handle, TEXT(names[i]), pattern(i, i), i, 0, i));
    }
    for (size_t i = 0; i < KEYS; i++)
        lengths[i] = strlen(keys[i] = names[i % DISTINCT]);
    SHOW(memcached_mget(handle, keys, lengths, KEYS));
    CHECK(show_results() == KEYS);
}

static memcached_return_t read_through(memcached_st *from, char *key, size_t key_length,
                                       memcached_result_st *result)
{
    (void)from;
    return memcached_result_set_value(result, key, key_length);
}

static void play_lifecycle(void)
{
    SHOW(memcached_version(handle));
    SHOW(memcached_callback_set(handle, MEMCACHED_CALLBACK_GET_FAILURE, read_through));
    show_get("absent");
    SHOW(memcached_exist(handle, TEXT("absent")));
    memcached_st *clone = memcached_clone(NULL, handle);
    churn(clone, "clone");
    memcached_free(handle);
    handle = clone;
    memcached_quit(handle);
    show_get("clone");
}

/* The added server's first answer has to arrive while the other is paused. */
static void play_added_server(void)
{
    churn(handle, "a");
    SHOW(memcached_server_add(handle, "127.0.0.1", second_port));
    const char *keys[] = {"a", "b", "c", "d", "e", "f"};
    for (size_t i = 0; i < COUNT(keys); i++)
        churn(handle, keys[i]);
    ask_harness("pause");
    SHOW(memcached_mget(handle, keys, (size_t[]){1, 1, 1, 1, 1, 1}, COUNT(keys)));
    for (size_t i = 0; i < COUNT(keys); i++) {
        memcached_result_st *found = memcached_fetch_result(handle, NULL, NULL);
        CHECK(found);
        memcached_result_free(found);
        if (i == 0)
            ask_harness("resume");
    }
}

static void play_pool(void)
{
    SHOW(memcached_server_add(handle, "127.0.0.1", second_port));
    for (char key[] = "a"; *key <= 'f'; ++*key)
        churn(handle, key);
}

static void *borrow_and_churn(void *pool)
{
    char key[32];
    snprintf(key, sizeof key, "thread%d", gettid());
    for (int i = 0; i < 3; i++) {
        memcached_st *own = memcached_pool_pop(pool, true, &(memcached_return_t){0});
        churn(own, key);
        memcached_quit(own);
        memcached_pool_push(pool, own);
    }
    return NULL;
}

static void play_threads(void)
{
    pthread_t threads[4];
    memcached_pool_st *pool = memcached_pool_create(handle, 1, COUNT(threads));
    for (size_t i = 0; i < COUNT(threads); i++)
        CHECK(pthread_create(&threads[i], NULL, borrow_and_churn, pool) == 0);
    for (size_t i = 0; i < COUNT(threads); i++)
        pthread_join(threads[i], NULL);
    memcached_pool_destroy(pool);
    show_get("absent");
}

static void play_fork(void)
{
    churn(handle, "parent");
    if (!fork_and_wait()) {
        show_get("parent");
        churn(handle, "child");
        report_transport();
        _exit(0);
    }
    show_get("child");
}

/* Without the preload, these children would read and write their parent's socket. */
static void play_fork_mid_request(void)
{
    SHOW(memcached_set(handle, TEXT("k"), pattern(1, 50000), 50000, 0, 0));
    SHOW(memcached_mget(handle, (const char *[]){"k"}, (size_t[]){1}, 1));
    if (!fork_and_wait()) {
        churn(handle, "child");
        _exit(0);
    }
    if (!fork_and_wait()) {
        CHECK(show_results() == 0 && memcached_last_error(handle) != MEMCACHED_SUCCESS);
        _exit(0);
    }
    CHECK(show_results() == 1);

    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_BUFFER_REQUESTS, 1);
    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_NOREPLY, 1);
    SHOW(memcached_set(handle, TEXT("k"), pattern(2, 10000), 10000, 0, 0));
    if (!fork_and_wait()) {
        memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_NOREPLY, 0);
        CHECK(memcached_exist(handle, TEXT("child")) == MEMCACHED_SUCCESS);
        _exit(0);
    }
    CHECK(memcached_flush_buffers(handle) == MEMCACHED_SUCCESS);
}

static void play_restart(void)
{
    churn(handle, "k");
    ask_harness("restart");
    SHOW(memcached_delete(handle, TEXT("k"), 0));
    show_get("k");

    /* On a socket too, the error after a kill depends on timing. */
    churn(handle, "k");
    ask_harness("kill");
    ask_harness("start");
    CHECK(memcached_fatal(memcached_delete(handle, TEXT("k"), 0)));
    show_get("k");
}

static void play_stopped_server(void)
{
    churn(handle, "first");
    churn(handle, "second");
    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_POLL_TIMEOUT, 50);
    ask_harness("pause");
    show_get("first");
    ask_harness("resume");
    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_POLL_TIMEOUT, 5000);
    show_get("second");
}

static void play_noreply(void)
{
    SHOW(memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_NOREPLY, 1));
    SHOW(memcached_set(handle, TEXT("k"), TEXT(""), 0, 0));
    for (uint64_t i = 0; i < 300; i++)
        SHOW(memcached_append(handle, TEXT("k"), pattern(i, 1000), 1000, 0, 0));
    SHOW(memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_NOREPLY, 0));
    show_get("k");
}

/* The pause keeps the server from going back to sleep before it is killed. */
static void play_noreply_after_kill(void)
{
    SHOW(memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_NOREPLY, 1));
    SHOW(memcached_delete(handle, TEXT("k"), 0));
    ask_harness("pause");
    SHOW(memcached_delete(handle, TEXT("k"), 0));
    ask_harness("kill");
    ask_harness("start");
    await_tick();
    for (int lost = 0; memcached_success(memcached_delete(handle, TEXT("k"), 0)); lost++)
        CHECK(lost < 1);
    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_NOREPLY, 0);
    churn(handle, "k");
}

static void play_reconnects(void)
{
    for (int i = 0; i < 20; i++) {
        memcached_quit(handle);
        show_get("k");
    }
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        {"random", play_random_calls},
        {"large_values", play_large_values},
        {"huge_mget", play_huge_mget},
        {"lifecycle", play_lifecycle},
        {"added_server", play_added_server},
        {"pool", play_pool},
        {"threads", play_threads},
        {"fork", play_fork},
        {"fork_mid_request", play_fork_mid_request},
        {"restart", play_restart},
        {"stopped_server", play_stopped_server},
        {"noreply", play_noreply},
        {"noreply_after_kill", play_noreply_after_kill},
        {"reconnects", play_reconnects},
    };
    CHECK(argc == 4 || argc == 5);
    srand48(atol(argv[2]));
    handle = memcached(TEXT(argv[3]));
    CHECK(handle);
    second_port = argc == 5 ? (in_port_t)atoi(argv[4]) : 0;

    run_scenario(argv[1], scenarios, COUNT(scenarios));
    report_transport();
    memcached_free(handle);
    return 0;
}
