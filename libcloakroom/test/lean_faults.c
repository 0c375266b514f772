/* Tests a handle through forks, signals, a failing server and damage to its ring. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#include "test/lean_test.h"

enum { SHORT_TIMEOUT = 100, LONG_TIMEOUT = 3600 * 1000 };

static void churn(const char *key)
{
    for (size_t i = 0; i < 500; i++) {
        const char *value = pattern(i + (size_t)getpid(), i);
        CHECK(cloakroom_set(cache, TEXT(key), value, i, 0, 0) == CLOAKROOM_OK);
        CHECK(holds(key, value, i));
    }
}

static void fork_in_callback(void *in_parent, size_t index, const void *value,
                             const cloakroom_item *item)
{
    (void)value, (void)item;
    if (index == 0)
        *(bool *)in_parent = fork_and_wait();
}

void test_fork(void)
{
    struct ring parents = cache->ring;
    CHECK(fcntl(parents.connection, F_GETFD) == FD_CLOEXEC);
    const char *children[] = {"one", "two", "three"};
    for (size_t i = 0; i < COUNT(children); i++) {
        if (fork() == 0) {
            CHECK(msync(parents.header, 1, MS_ASYNC) != 0);
            churn(children[i]);
            if (!fork_and_wait())
                churn(children[i]);
            _exit(0);
        }
    }
    churn("parent");
    for (size_t i = 0; i < COUNT(children); i++)
        wait_for_child();

    if (!fork_and_wait()) {
        CHECK(dup2(STDERR_FILENO, parents.connection) >= 0);
        cloakroom_close(cache);
        CHECK(fcntl(parents.connection, F_GETFD) >= 0);
        _exit(0);
    }
    bool in_parent;
    cloakroom_result result =
        cloakroom_get_many(cache, children, (size_t[]){3, 3}, 2, fork_in_callback, &in_parent);
    CHECK(result == (in_parent ? CLOAKROOM_OK : CLOAKROOM_DISCONNECTED));
    if (!in_parent)
        _exit(0);
    churn("parent");
    CHECK(cache->ring.connection_inode == parents.connection_inode);
}

void test_restart(void)
{
    ask_harness("restart");
    churn("k");

    while (!cache->ring.header->server_asleep)
        usleep(1000);
    ask_harness("kill");
    CHECK(cloakroom_flush(cache) == CLOAKROOM_UNAVAILABLE);
    ask_harness("start");
    churn("k");

    ask_harness("kill");
    cache->ring.header->server_asleep = 0; /* as if it had been busy */
    ask_harness("start");
    await_tick();
    churn("k");
}

void test_stopped_server(void)
{
    CHECK(cloakroom_set(cache, TEXT("n"), TEXT("0"), 0, 0) == CLOAKROOM_OK);
    CHECK(cloakroom_set(cache, TEXT("other"), TEXT("value"), 0, 0) == CLOAKROOM_OK);
    ask_harness("pause");
    cloakroom_set_timeout(cache, SHORT_TIMEOUT);
    CHECK(cloakroom_increment(cache, TEXT("n"), 1, NULL) == CLOAKROOM_TIMEOUT);
    CHECK(cloakroom_increment(cache, TEXT("n"), 1, NULL) == CLOAKROOM_UNAVAILABLE);
    ask_harness("resume");
    cloakroom_set_timeout(cache, LONG_TIMEOUT);
    CHECK(holds("other", TEXT("value")));
    CHECK(holds("n", TEXT("0")) || holds("n", TEXT("1")));
}

void test_killed_mid_call(void)
{
    ask_harness("pause");
    ask_harness("kill_soon");
    cloakroom_set_timeout(cache, LONG_TIMEOUT);
    cloakroom_result result = cloakroom_set(cache, TEXT("k"), pattern(1, 3 << 20), 3 << 20, 0, 0);
    CHECK(result == CLOAKROOM_DISCONNECTED || result == CLOAKROOM_UNAVAILABLE);
}

static volatile sig_atomic_t interrupted;

static void note_interrupt(int signal)
{
    interrupted = signal;
}

void test_signals(void)
{
    ask_harness("pause");
    ask_harness("resume_soon");
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = note_interrupt}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{.tv_usec = 200}, {.tv_usec = 200}}, NULL);
    for (int i = 0; i < 20 || !interrupted; i++) {
        CHECK(cloakroom_flush(cache) == CLOAKROOM_OK);
        cloakroom_close(cache);
        CHECK(cloakroom_open(&cache, socket_path, NULL, NULL) == CLOAKROOM_OK);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
}

/* Puts a reply into the paused server's queue, and returns what a call makes of it. */
static cloakroom_result answer_with(struct packet reply, uint32_t claimed_length, uint8_t opcode)
{
    CHECK(cloakroom_flush(cache) == CLOAKROOM_OK);
    ask_harness("pause");
    struct ring *ring = &cache->ring;
    reply.opaque += cache->requests_sent;
    memcpy(ring->replies + ring->replies_read, &reply, sizeof reply);
    ring->header->replies_written += claimed_length;

    char value[8];
    cloakroom_result result =
        opcode == OP_GET ? cloakroom_get(cache, TEXT("k"), value, 8, &(cloakroom_item){0})
                         : cloakroom_increment(cache, TEXT("k"), 1, &(uint64_t){0});
    ring_detach(ring);
    ask_harness("resume");
    return result;
}

static const struct packet sound_reply = {.magic = MAGIC_REPLY, .extras_length = 4};

void test_bad_replies(void)
{
    struct packet good = sound_reply;
    good.body_length = htobe32(12);
    CHECK(answer_with(good, 100, OP_GET) == CLOAKROOM_OK);

    struct packet bad[] = {good, good, good, good, good, good, good};
    bad[0].magic = MAGIC_REQUEST;
    bad[1].opcode = OP_TOUCH;
    bad[2].opaque = 1;
    bad[3].key_length = 1;
    bad[4].extras_length = 200;
    bad[5].body_length = htobe32(3);
    bad[6].body_length = UINT32_MAX;
    for (size_t i = 0; i < COUNT(bad); i++)
        CHECK(answer_with(bad[i], 100, OP_GET) == CLOAKROOM_BAD_REPLY);

    struct packet number = {.magic = MAGIC_REPLY, .opcode = OP_INCREMENT};
    number.body_length = htobe32(9);
    CHECK(answer_with(number, 100, OP_INCREMENT) == CLOAKROOM_BAD_REPLY);

    struct packet wordy = {.magic = MAGIC_REPLY, .status = htobe16(STATUS_INTERNAL_ERROR)};
    wordy.body_length = htobe32(200);
    CHECK(answer_with(wordy, 300, OP_GET) == CLOAKROOM_SERVER_ERROR);
}

void test_bad_counts(void)
{
    struct packet good = sound_reply;
    good.body_length = htobe32(12);
    CHECK(answer_with(good, cache->ring.capacity + 1, OP_GET) == CLOAKROOM_DISCONNECTED);

    CHECK(cloakroom_flush(cache) == CLOAKROOM_OK);
    ask_harness("pause");
    cache->ring.header->requests_read += 1 << 30;
    CHECK(cloakroom_set(cache, TEXT("k"), pattern(1, 3 << 20), 3 << 20, 0, 0) ==
          CLOAKROOM_DISCONNECTED);
    ask_harness("resume");
}
