/* Sends binary requests over the ring, and checks their replies. */
#include <string.h>

#include "client/client.h"

enum { MAX_REFUSAL_LENGTH = 64 };

static cloakroom_result abandon(cloakroom *cache, cloakroom_result cause)
{
    ring_detach(&cache->ring);
    return cause;
}

static cloakroom_result await(cloakroom *cache, enum ring_event wanted)
{
    unsigned events = ring_wait(&cache->ring, wanted, cache->timeout);
    if (events & wanted)
        return CLOAKROOM_OK;
    return abandon(cache, events ? CLOAKROOM_DISCONNECTED : CLOAKROOM_TIMEOUT);
}

static cloakroom_result write_all(cloakroom *cache, const char *from, size_t length)
{
    for (size_t done = 0; done < length;) {
        done += ring_write(&cache->ring, from + done, length - done);
        cloakroom_result result = done < length ? await(cache, RING_WRITABLE) : CLOAKROOM_OK;
        if (result != CLOAKROOM_OK)
            return result;
    }
    return CLOAKROOM_OK;
}

cloakroom_result exchange_read(cloakroom *cache, void *to, size_t length)
{
    for (size_t done = 0; done < length;) {
        cloakroom_result result = cache->ring.unread ? CLOAKROOM_OK : await(cache, RING_READABLE);
        if (result != CLOAKROOM_OK)
            return result;
        done += ring_read(&cache->ring, to ? (char *)to + done : NULL, length - done);
    }
    return CLOAKROOM_OK;
}

cloakroom_result exchange_send(cloakroom *cache, const struct request *request)
{
    size_t body_length = request->extras_length + request->key_length + request->value_length;
    struct packet header = {
        .magic = MAGIC_REQUEST,
        .opcode = (uint8_t)request->opcode,
        .key_length = htobe16((uint16_t)request->key_length),
        .extras_length = (uint8_t)request->extras_length,
        .body_length = htobe32((uint32_t)body_length),
        .opaque = cache->requests_sent++,
        .cas = htobe64(request->cas),
    };
    cloakroom_result result = write_all(cache, (const char *)&header, sizeof header);
    if (result == CLOAKROOM_OK)
        result = write_all(cache, request->extras, request->extras_length);
    if (result == CLOAKROOM_OK)
        result = write_all(cache, request->key, request->key_length);
    if (result == CLOAKROOM_OK)
        result = write_all(cache, request->value, request->value_length);
    return result;
}

static cloakroom_result explain_refusal(const struct packet *reply, const char *text)
{
    switch (be16toh(reply->status)) {
    case STATUS_NOT_FOUND:
    case STATUS_NOT_STORED: /* nothing to append or prepend to */
        return CLOAKROOM_NOT_FOUND;
    case STATUS_EXISTS:
        return CLOAKROOM_EXISTS;
    case STATUS_TOO_LARGE:
        return CLOAKROOM_TOO_LARGE;
    case STATUS_INVALID:
        return CLOAKROOM_INVALID;
    case STATUS_NOT_A_NUMBER:
        return CLOAKROOM_NOT_A_NUMBER;
    case STATUS_DENIED:
        return CLOAKROOM_DENIED;
    case STATUS_UNKNOWN_COMMAND: /* A server without users knows no login. */
        return reply->opcode == OP_AUTHENTICATE ? CLOAKROOM_DENIED : CLOAKROOM_SERVER_ERROR;
    case STATUS_NO_MEMORY:
        return CLOAKROOM_NO_MEMORY;
    case STATUS_INTERNAL_ERROR:
        return strcmp(text, "integrity check failed") == 0 ? CLOAKROOM_TAMPERED
                                                           : CLOAKROOM_SERVER_ERROR;
    default:
        return CLOAKROOM_SERVER_ERROR;
    }
}

static cloakroom_result read_refusal(cloakroom *cache, const struct packet *reply)
{
    char text[MAX_REFUSAL_LENGTH] = "";
    size_t length = be32toh(reply->body_length);
    cloakroom_result result = exchange_read(cache, length < sizeof text ? text : NULL, length);
    return result == CLOAKROOM_OK ? explain_refusal(reply, text) : result;
}

cloakroom_result exchange_receive(cloakroom *cache, enum opcode opcode, cloakroom_item *item)
{
    struct packet reply;
    cloakroom_result result = exchange_read(cache, &reply, sizeof reply);
    if (result != CLOAKROOM_OK)
        return result;

    size_t body_length = be32toh(reply.body_length);
    if (reply.magic != MAGIC_REPLY || reply.opcode != opcode ||
        reply.opaque != cache->replies_received++ || body_length > MAX_VALUE_LENGTH)
        return abandon(cache, CLOAKROOM_BAD_REPLY);
    if (reply.status != STATUS_OK)
        return read_refusal(cache, &reply);

    uint32_t flags = 0;
    size_t extras_length = opcode == OP_GET || opcode == OP_TOUCH ? sizeof flags : 0;
    if (reply.key_length != 0 || reply.extras_length != extras_length ||
        body_length < extras_length)
        return abandon(cache, CLOAKROOM_BAD_REPLY);
    result = exchange_read(cache, &flags, extras_length);
    *item = (cloakroom_item){
        .length = body_length - extras_length,
        .cas = be64toh(reply.cas),
        .flags = be32toh(flags),
    };
    return result;
}

cloakroom_result exchange(cloakroom *cache, const struct request *request, void *value,
                          size_t length)
{
    cloakroom_item item;
    cloakroom_result result = exchange_send(cache, request);
    if (result == CLOAKROOM_OK)
        result = exchange_receive(cache, request->opcode, &item);
    if (result != CLOAKROOM_OK)
        return result;
    if (item.length != length)
        return abandon(cache, CLOAKROOM_BAD_REPLY);
    return exchange_read(cache, value, length);
}
