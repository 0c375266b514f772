#include "preload/offer.h"

#include <string.h>
#include <unistd.h>

#include "ring/packet.h"

enum { MAX_ANSWER_LENGTH = 2048 };

struct span {
    const char *start;
    size_t length;
};

static bool equals(struct span span, const char *text)
{
    return span.length == strlen(text) && memcmp(span.start, text, span.length) == 0;
}

static struct span take(struct span *span, size_t length)
{
    struct span taken = {span->start, length};
    span->start += length;
    span->length -= length;
    return taken;
}

static bool take_until(struct span *span, const char *separator, struct span *taken)
{
    const char *end = memmem(span->start, span->length, separator, strlen(separator));
    if (!end)
        return false;
    *taken = take(span, (size_t)(end - span->start));
    take(span, strlen(separator));
    return true;
}

static void copy_if_fits(char *to, size_t size, struct span from)
{
    if (from.length >= size)
        return;
    memcpy(to, from.start, from.length);
    to[from.length] = '\0';
}

static void note_statistic(struct offer *offer, struct span name, struct span value)
{
    if (equals(name, "local_socket"))
        copy_if_fits(offer->path, sizeof offer->path, value);
    else if (equals(name, "local_instance"))
        copy_if_fits(offer->instance, sizeof offer->instance, value);
}

/* These two return whether the answer has ended. */
static bool parse_text(struct offer *offer, struct span rest)
{
    for (struct span line, word, name; take_until(&rest, "\r\n", &line);) {
        if (!take_until(&line, " ", &word) || !equals(word, "STAT") ||
            !take_until(&line, " ", &name))
            return true;
        note_statistic(offer, name, line);
    }
    return false;
}

static bool parse_binary(struct offer *offer, struct span rest)
{
    for (struct packet reply; rest.length >= sizeof reply;) {
        memcpy(&reply, take(&rest, sizeof reply).start, sizeof reply);
        size_t name_length = be16toh(reply.key_length), body_length = be32toh(reply.body_length);
        if (reply.magic != MAGIC_REPLY || reply.status != STATUS_OK || name_length == 0 ||
            name_length > body_length)
            return true;
        if (body_length > rest.length)
            break;
        struct span body = take(&rest, body_length);
        struct span name = take(&body, name_length);
        note_statistic(offer, name, body);
    }
    return false;
}

enum offer_verdict offer_parse(struct offer *offer, const char *answer, size_t length, bool binary)
{
    *offer = (struct offer){0};
    if (!(binary ? parse_binary : parse_text)(offer, (struct span){answer, length}))
        return OFFER_INCOMPLETE;
    /* An instance of "-" would be let in by any server at that path. */
    bool valid =
        offer->path[0] == '/' && strspn(offer->instance, "0123456789abcdef") == INSTANCE_LENGTH;
    return valid ? OFFER_MADE : OFFER_NONE;
}

static bool ask(int fd, bool binary)
{
    static const char line[] = "stats local\r\n";
    if (!binary)
        return socket_greet(fd, line, strlen(line));

    struct {
        struct packet header;
        char topic[5];
    } request = {{.magic = MAGIC_REQUEST, .opcode = OP_STAT}, {'l', 'o', 'c', 'a', 'l'}};
    request.header.key_length = htobe16(sizeof request.topic);
    request.header.body_length = htobe32(sizeof request.topic);
    return socket_greet(fd, &request, sizeof request.header + sizeof request.topic);
}

bool offer_request(struct offer *offer, const struct address *server, bool binary, int64_t deadline)
{
    int fd = socket_connect(server, deadline);
    if (fd < 0)
        return false;

    char answer[MAX_ANSWER_LENGTH];
    enum offer_verdict verdict = ask(fd, binary) ? OFFER_INCOMPLETE : OFFER_NONE;
    for (size_t length = 0; verdict == OFFER_INCOMPLETE && length < sizeof answer;) {
        struct iovec room = {answer + length, sizeof answer - length};
        size_t received =
            socket_receive(fd, &(struct msghdr){.msg_iov = &room, .msg_iovlen = 1}, deadline);
        length += received;
        verdict = received > 0 ? offer_parse(offer, answer, length, binary) : OFFER_NONE;
    }
    close(fd);
    return verdict == OFFER_MADE;
}
