/*
 * The insides of a handle.
 *
 * Between calls, an attached ring has no request or reply under way. Whatever
 * breaks that off detaches the ring, so a late reply has nowhere to arrive.
 */
#ifndef CLOAKROOM_CLIENT_H
#define CLOAKROOM_CLIENT_H

#include "cloakroom.h"
#include "ring/packet.h"
#include "ring/ring.h"

enum { MAX_KEY_LENGTH = 250, MAX_VALUE_LENGTH = 1 << 30 };

struct cloakroom {
    struct ring ring;
    uint32_t requests_sent, replies_received; /* number the packets */
    int64_t timeout;
    bool in_callback;

    char *socket_path;
    char *credentials; /* a SASL PLAIN message, or NULL */
    size_t credentials_length;
};

struct request {
    enum opcode opcode;
    const void *extras, *key, *value;
    size_t extras_length, key_length, value_length;
    uint64_t cas;
};

static inline bool key_is_valid(const void *key, size_t length)
{
    return key && length > 0 && length <= MAX_KEY_LENGTH;
}

/* Makes sure of a live ring of this process's own, before anything is sent. */
cloakroom_result client_prepare(cloakroom *cache);

/* Queues a request. The server sees it once a reply is awaited. */
cloakroom_result exchange_send(cloakroom *cache, const struct request *request);

/* Reads the next reply up to its value, or all of it if it is a refusal. */
cloakroom_result exchange_receive(cloakroom *cache, enum opcode opcode, cloakroom_item *item);

/* Reads a reply's value. A NULL `to` discards it. */
cloakroom_result exchange_read(cloakroom *cache, void *to, size_t length);

/* Sends a request, and reads a reply whose value has exactly the given length. */
cloakroom_result exchange(cloakroom *cache, const struct request *request, void *value,
                          size_t length);

#endif
