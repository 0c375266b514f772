/* Tests how the preload judges an offer. Usage: preload_test FOLDER */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "preload/discovery.h"
#include "preload/offer.h"
#include "ring/packet.h"
#include "test/harness.h"

#define INSTANCE "0123456789abcdef0123456789abcdef"

static struct offer offer;

static size_t append_statistic(char *to, bool binary, const char *name, const char *value)
{
    if (!binary)
        return (size_t)sprintf(to, *name ? "STAT %s %s\r\n" : "END\r\n", name, value);
    struct packet header = {.magic = MAGIC_REPLY, .key_length = htobe16((uint16_t)strlen(name))};
    int body_length = sprintf(to + sizeof header, "%s%s", name, value);
    header.body_length = htobe32((uint32_t)body_length);
    memcpy(to, &header, sizeof header);
    return sizeof header + (size_t)body_length;
}

static size_t compose(char *to, bool binary, const char *path, const char *instance)
{
    size_t length = append_statistic(to, binary, "local_socket", path);
    length += append_statistic(to + length, binary, "local_instance", instance);
    return length + append_statistic(to + length, binary, "", "");
}

/* An exact copy on the heap lets the sanitizer see a read past the end. */
static enum offer_verdict parse(const char *answer, size_t length, bool binary)
{
    char *copy = memcpy(malloc(length), answer, length);
    enum offer_verdict verdict = offer_parse(&offer, copy, length, binary);
    free(copy);
    return verdict;
}

static void test_offers(bool binary)
{
    char answer[1024], long_path[200];
    snprintf(long_path, sizeof long_path, "/%0107d", 0);
    CHECK(parse(answer, compose(answer, binary, long_path, INSTANCE), binary) == OFFER_NONE);
    CHECK(parse(answer, compose(answer, binary, "relative", INSTANCE), binary) == OFFER_NONE);
    CHECK(parse(answer, compose(answer, binary, "/a", "-"), binary) == OFFER_NONE);
    CHECK(parse(answer, compose(answer, binary, "/a", INSTANCE "0"), binary) == OFFER_NONE);

    size_t length = compose(answer, binary, "/a b/c", INSTANCE);
    CHECK(parse(answer, length, binary) == OFFER_MADE);
    CHECK(strcmp(offer.path, "/a b/c") == 0 && strcmp(offer.instance, INSTANCE) == 0);
    for (size_t i = 0; i < length; i++) {
        CHECK(parse(answer, i, binary) == OFFER_INCOMPLETE);
        answer[i] ^= 0x40;
        if (parse(answer, length, binary) == OFFER_MADE)
            CHECK(strcmp(offer.instance, INSTANCE) == 0);
        answer[i] ^= 0x40;
    }
}

static void test_listeners(const char *folder)
{
    uid_t stranger = geteuid() + 1;
    char public[256], path[300];
    snprintf(public, sizeof public, "%s/public", folder);
    snprintf(path, sizeof path, "%s/inner", public);
    CHECK(mkdir(public, 0) == 0 && chmod(public, 01777) == 0 && mkdir(path, 0755) == 0);
    strcat(path, "/socket");
    CHECK(symlink("/usr/bin", path) == 0);

    CHECK(!listener_is_credible(path, stranger));
    CHECK(listener_is_credible(path, geteuid()) && listener_is_credible(path, 0));
    CHECK(listener_is_credible("/usr/bin", stranger));
}

int main(int argc, char **argv)
{
    CHECK(argc == 2);
    test_offers(false);
    test_offers(true);
    test_listeners(argv[1]);
    return 0;
}
